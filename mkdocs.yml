# `mkdocs build` writes the manual to site/, and `mkdocs serve` shows it. Neither needs a network.
site_name: scores_formula
site_description: Simultaneous confidence bands and regions from an R formula
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
watch: [README.md, vignettes, scores_formula]
validation:
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            extensions: [docs/hooks.py:TrueDefaults]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# Paths start at the repository's root; see docs/hooks.py.
nav:
  - Home: README.md
  - Which model, which band?: docs/choosing.md
  - Coming from R: docs/from-r.md
  - Coming from spm1d, MNE or nilearn: docs/from-python.md
  - Vignettes:
      - Overview: vignettes/README.md
      - Getting started: vignettes/1-getting-started.md
      - Pupil: vignettes/2-pupil.md
      - Regression: vignettes/3-regression.md
      - Climate: vignettes/4-climate.md
      - Mixed models: vignettes/5-mixed-models.md
      - Your own model: vignettes/6-your-own-model.md
      - A factorial ERP study: vignettes/7-trials.md
      - Infants' looks: vignettes/8-events.md
      - Odds ratios and adjusted risks: vignettes/9-odds-ratios.md
      - Channels by time: vignettes/10-channels.md
      - Planning a study: vignettes/11-planning.md
  - Models:
      - Formulas: docs/formulas.md
      - Regression: docs/regression.md
      - Smooths: docs/smooths.md
      - Mixed models and series: docs/mixed.md
      - Curves: docs/curves.md
      - Trials, sites, items and events: docs/curve-levels.md
      - Fields: docs/fields.md
      - Channels and brain images: docs/channels-images.md
      - Other models: docs/other-models.md
  - Results:
      - Effects and averages: docs/effects.md
      - Bands and regions: docs/bands.md
      - Tests, windows, timing and effect sizes: docs/questions.md
      - Pictures: docs/pictures.md
      - Checks and reports: docs/checks-reports.md
      - Prediction bands: docs/prediction.md
      - Planning a study: docs/planning.md
  - Background:
      - Methods: docs/methods.md
      - Warnings: docs/warnings.md
      - Coverage: docs/coverage.md
      - Constants: docs/constants.md
      - Performance: docs/performance.md
      - Data: docs/data.md
      - Architecture: docs/architecture.md
  - API reference: docs/reference.md
