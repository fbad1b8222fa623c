# The manual as a site: `mkdocs build` writes it to build/site. docs/site/hooks.py makes the pages that have no file.
site_name: fastlogit
site_dir: build/site
use_directory_urls: false # so that the pages can be read without a server, which only the search needs
strict: true
exclude_docs: |
  /site/*
  !/site/style.css
extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
watch: [python, README.md, CONTRIBUTING.md]

validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.tabs, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false # the source is read, so nothing need be compiled
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            group_by_category: true
            heading_level: 1
            inherited_members: true
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_attribute_values: false

nav:
  - Guide:
      - Home: index.md
      - Everyday:
          - tutorial.md
          - formulas.md
          - inference.md
          - validity.md
          - large-data.md
          - statistical-packages.md
          - other-files.md
          - moving.md
          - upgrading.md
      - Worked analyses:
          - case-control.md
          - panel.md
          - credit.md
      - Specialist: # a page that is listed nowhere is added here
          - groups.md
          - random-intercepts.md
          - many-models.md
          - lasso.md
          - clusters.md
          - backend.md
          - xdf.md
          - saved-models.md
          - methods.md
          - performance.md
          - limits.md
  - Reference:
      - Overview: api.md
      - Fitting:
          - logit: reference/logit.md
          - fit: reference/fit.md
          - fit_chunks: reference/fit_chunks.md
          - logit_each: reference/logit_each.md
          - fit_each: reference/fit_each.md
          - logit_path: reference/logit_path.md
          - fit_path: reference/fit_path.md
      - Results:
          - LogitResult: classes/LogitResult.md
          - Fit: classes/Fit.md
          - Fits: classes/Fits.md
          - Path: classes/Path.md
          - compare: reference/compare.md
          - load: reference/load.md
      - Data and options:
          - Csv: classes/Csv.md
          - Query: classes/Query.md
          - StepControl: classes/StepControl.md
          - GradientDescent: classes/GradientDescent.md
      - Modules:
          - datasets: reference/datasets.md
          - sklearn: reference/sklearn.md
          - sql: reference/sql.md
          - core: reference/core.md
      - Errors and warnings: errors.md
  - Development:
      - contributing.md
      - architecture.md
