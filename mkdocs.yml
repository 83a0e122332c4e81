site_name: histagree
site_description: Tests of whether weighted and unweighted histograms agree
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/mathml.py]

nav:
  - Start: index.md
  - Compare two histograms:
      - guide.md
      - systematics.md
      - plots.md
      - shared-events.md
      - measurements.md
      - processing.md
      - how-to/thin-bins.md
      - how-to/stacks.md
      - how-to/find-the-cause.md
  - Check an analysis:
      - analysis.md
      - fit.md
      - how-to/abcd.md
  - Check a release or a run:
      - files.md
      - how-to/ntuples.md
      - runs.md
      - how-to/good-runs.md
      - how-to/fast-simulation.md
      - command.md
      - report.md
  - Read and keep histograms:
      - inputs.md
      - root-files.md
      - other-formats.md
      - annotations.md
      - coming-from-root.md
  - Methods and evidence:
      - tests.md
      - scan.md
      - methods/size.md
      - methods/tolerance.md
      - validation/size.md
      - methods/events.md
      - validation/events.md
      - methods/pulled-systematics.md
      - validation/pulled-systematics.md
      - paper.md
      - methods/explanations.md
      - validation/explanations.md
      - calibration.md
      - methods/stacks.md
      - validation/stacks.md
      - methods/fit-calibration.md
      - validation/fit-and-toys.md
      - methods/baseline.md
      - validation/baseline.md
      - performance.md
  - Reference:
      - reference.md
      - diagnostics.md
      - formats.md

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
