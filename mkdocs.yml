site_name: pypsa-gtsp
site_description: Bilateral transactions, transmission rights and congestion markets for PyPSA networks
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Markets:
      - clearing.md
      - security.md
      - commitment.md
      - reserves.md
      - pricing.md
      - real-time.md
      - transmission-offers.md
      - ftrs.md
      - settlement.md
      - adjustment-auction.md
      - zonal.md
  - Analysis:
      - explanations.md
      - worked-example.md
      - studies.md
      - transfer-capability.md
      - long-studies.md
      - ac-check.md
  - Data in and out:
      - components.md
      - files.md
      - importing-grids.md
      - results.md
      - plots.md
      - command-line.md
  - Reference:
      - limits.md
      - large-models.md
      - performance.md
      - papers.md
      - glossary.md
      - api.md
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
