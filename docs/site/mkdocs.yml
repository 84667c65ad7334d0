site_name: pdmpdsl
site_description: Availability and reliability of dependent and hybrid systems, written as Python classes
docs_dir: ..
site_dir: ../../build/site
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  site/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [api_signatures.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]

nav:
  - Start:
      - index.md
      - tutorial.md
      - studies.md
  - Describing a system:
      - language.md
      - redundancy.md
      - maintenance.md
      - safety.md
      - fault-trees.md
      - sheets.md
      - field-data.md
  - Asking questions:
      - solving.md
      - questions.md
      - decisions.md
      - diagrams-and-reports.md
      - reports.md
      - command-line.md
  - How it solves:
      - large-systems.md
      - coupled-units.md
      - simulation.md
      - rare-events.md
      - numerics.md
      - schemes.md
  - Reference:
      - api.md
      - semantics.md
      - limits.md
  - Evidence:
      - validation.md
      - papers.md
      - performance.md
  - Contributing:
      - architecture.md
      - extending.md
