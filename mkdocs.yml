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
  - study.md
  - Markets:
      - clearing.md
      - security.md
      - large-models.md
      - transmission-offers.md
      - adjustment-auction.md
      - zonal.md
      - ftrs.md
      - explanations.md
      - studies.md
      - ac-check.md
  - Getting data in and out:
      - files.md
      - importing-grids.md
      - plots.md
      - command-line.md
  - Reference:
      - components.md
      - results.md
      - glossary.md
      - api.md
      - limits.md
      - performance.md
      - papers.md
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
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            heading_level: 3
            members_order: source
