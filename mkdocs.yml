site_name: histagree
site_description: Tests of whether weighted and unweighted histograms agree
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/mathml.py]

nav:
  - Start: index.md
  - Guide:
      - guide.md
      - inputs.md
      - root-files.md
      - systematics.md
      - plots.md
      - annotations.md
      - coming-from-root.md
  - Whole files and CI:
      - files.md
      - command.md
      - report.md
  - Methods:
      - paper.md
      - calibration.md
      - tests.md
  - Reference:
      - reference.md
      - diagnostics.md
      - formats.md
      - performance.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
