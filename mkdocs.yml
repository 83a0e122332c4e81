site_name: histagree
site_description: Tests of whether weighted and unweighted histograms agree
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/mathml.py]
extra_css: [manual.css]

nav:
  - Overview: index.md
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
  - Reference:
      - reference/python.md
      - reference/command.md
      - reference/rules.md
      - reference/options.md
      - reference/results.md
      - reference/diagnostics.md
      - reference/inputs.md
      - reference/processing.md
      - reference/systematics.md
      - reference/measurements.md
      - reference/shared-events.md
      - reference/events.md
      - reference/collections.md
      - reference/runs.md
      - reference/analysis.md
      - reference/fit.md
      - reference/datacards.md
      - reference/plots.md
      - reference/report.md
      - reference/annotations.md
      - reference/root-files.md
      - reference/other-formats.md
      - reference/root-interface.md
      - reference/formats.md
  - Methods:
      - methods/index.md
      - methods/paper.md
      - methods/calibrated.md
      - methods/scan.md
      - methods/bump.md
      - methods/toys.md
      - methods/other-tests.md
      - methods/estimates.md
      - methods/measurements.md
      - methods/shared-events.md
      - methods/stacks.md
      - methods/pulled-systematics.md
      - methods/size.md
      - methods/tolerance.md
      - methods/events.md
      - methods/baseline.md
      - methods/explanations.md
      - methods/fit-calibration.md
      - methods/bibliography.md
  - Validation:
      - validation/index.md
      - validation/scenarios.md
      - validation/calibrated.md
      - validation/scan.md
      - validation/power.md
      - validation/other-tests.md
      - validation/verdicts.md
      - validation/measurements.md
      - validation/shared-events.md
      - validation/stacks.md
      - validation/pulled-systematics.md
      - validation/size.md
      - validation/events.md
      - validation/baseline.md
      - validation/explanations.md
      - validation/fit.md
      - validation/ablations.md
      - validation/speed.md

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
