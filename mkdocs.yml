site_name: pypsa-gtsp
site_description: Market clearing, transmission rights and settlement for PyPSA networks
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [wide.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to clear markets:
      - clearing.md
      - security.md
      - commitment.md
      - Choose a pricing rule: pricing.md
      - reserves.md
      - Clear and settle real time: real-time.md
      - transmission-offers.md
      - adjustment-auction.md
      - zonal.md
  - How to work with rights:
      - worked-example.md
      - year-of-rights.md
      - ftrs.md
      - settlement.md
  - How to analyse results:
      - explanations.md
      - studies.md
      - transfer-capability.md
      - ac-check.md
      - plots.md
  - How to use real data:
      - importing-grids.md
      - files.md
      - large-models.md
      - long-studies.md
  - Reference:
      - components.md
      - results.md
      - command-line.md
      - api.md
      - limits.md
      - performance.md
      - validation.md
      - papers.md
      - glossary.md
      - extending.md

validation:
  omitted_files: warn
  anchors: warn

hooks: [docs/schema_tables.py]
exclude_docs: schema_tables.py

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [unpack_typeddict]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            heading_level: 3
            members_order: source
