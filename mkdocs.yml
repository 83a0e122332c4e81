site_name: histagree
site_description: Tests of whether weighted and unweighted histograms agree
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/mathml.py]

nav:
  - index.md
  - Start:
      - start/install.md
      - start/first-comparison.md
      - start/reading-a-result.md
  - How to:
      - how-to/data-against-simulation.md
      - how-to/analysis.md
      - how-to/release-in-ci.md
      - how-to/ntuples.md
      - how-to/many-runs.md
      - how-to/fast-simulation.md
      - how-to/shared-events.md
      - how-to/measurements.md
      - how-to/coming-from-root.md
      - how-to/find-the-cause.md
  - Understand:
      - understand/which-test.md
      - understand/limits.md
      - understand/glossary.md
  - Compare two histograms:
      - reference/options.md
      - reference/systematics.md
      - reference/plots.md
      - reference/shared-events.md
      - reference/measurements.md
      - reference/processing.md
  - Check an analysis:
      - reference/analysis.md
      - reference/fit.md
  - Check a release or a run:
      - reference/collections.md
      - reference/runs.md
      - reference/command.md
      - reference/report.md
  - Read and keep histograms:
      - reference/inputs.md
      - reference/root-files.md
      - reference/other-formats.md
      - reference/annotations.md
      - reference/root-interface.md
  - Methods and evidence:
      - methods/other-tests.md
      - methods/scan.md
      - methods/size.md
      - methods/tolerance.md
      - validation/size.md
      - methods/events.md
      - validation/events.md
      - methods/pulled-systematics.md
      - validation/pulled-systematics.md
      - methods/paper.md
      - methods/explanations.md
      - validation/explanations.md
      - methods/calibrated.md
      - methods/stacks.md
      - validation/stacks.md
      - methods/fit-calibration.md
      - validation/fit.md
      - methods/baseline.md
      - validation/baseline.md
      - validation/speed.md
  - Reference:
      - reference/python.md
      - reference/diagnostics.md
      - reference/formats.md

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
