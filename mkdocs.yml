# `make docs` gathers the pages in build/manual, as they lie in the repository, and builds build/site.
site_name: simrel
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true
theme: {name: readthedocs, highlightjs: false}
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
not_in_nav: results/*
nav:
  - README.md
  - docs/tutorial.md
  - Guides:
      - docs/guides/checking-a-formula.md
      - docs/guides/writing-a-papers-model.md
      - docs/guides/modelling-a-plant.md
      - docs/guides/from-a-failure-log.md
      - docs/guides/running-a-study.md
      - docs/guides/adding-a-rule.md
  - Reference:
      - docs/format.md
      - docs/fault-trees.md
      - docs/rules.md
      - docs/command-line.md
      - docs/python.md
      - docs/reference.md
      - docs/glossary.md
      - docs/limits.md
      - docs/upgrading.md
  - Methods:
      - docs/methods/estimators.md
      - docs/methods/control-variates.md
      - docs/methods/rare-failures.md
      - docs/methods/calibration.md
      - docs/methods/exact.md
      - docs/methods/closed-forms.md
      - docs/methods/fitting.md
      - docs/methods/solving.md
      - docs/methods/distributions.md
      - results/README.md
  - Development:
      - docs/architecture.md
      - docs/performance.md
