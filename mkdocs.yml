site_name: amble
site_description: Gaussian processes for Python that work on raw data
use_directory_urls: false
hooks: [tools/site_hooks.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The site loads nothing from other hosts.
  font: false
  icon: { logo: material/chart-bell-curve-cumulative }
  palette: { primary: teal, accent: deep orange }
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
    - toc.follow

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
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
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            extensions: [tools/composed_docstrings.py]
            filters: ["!^_", "!^set_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Welcome: index.md
      - installing.md
      - start.md
      - choosing.md
  - Tasks:
      - tables.md
      - forecasting.md
      - likelihoods.md
      - maps.md
      - periods.md
      - change_points.md
      - big_data.md
      - scikit-learn.md
      - gpytorch.md
  - How it works:
      - how_it_works.md
      - glossary.md
      - solvers.md
      - methods.md
  - Guides:
      - regression.md
      - kernels.md
      - gvm.md
      - strings.md
      - sampler.md
      - dask.md
      - plotting.md
      - datasets.md
      - troubleshooting.md
  - Notebooks:
      - Worked examples:
          - notebooks/quickstart.md
          - notebooks/tables.md
          - notebooks/forecasting.md
          - notebooks/classification.md
          - notebooks/periods_and_jumps.md
          - notebooks/mauna_loa.md
          - notebooks/long_series.md
          - notebooks/large_data.md
          - notebooks/change_points.md
          - notebooks/kernel_gallery.md
      - The papers' experiments:
          - notebooks/improper_gp_figures.md
          - notebooks/improper_gp_stocks.md
          - notebooks/improper_gp_uci.md
          - notebooks/gvm_synthetic.md
          - notebooks/gvm_signals.md
          - notebooks/string_kernels.md
          - notebooks/motorcycle.md
          - notebooks/flights.md
          - notebooks/portfolio.md
          - notebooks/futures_and_karhunen_loeve.md
  - Reference:
      - reference/regressor.md
      - reference/classifier.md
      - reference/forecasting.md
      - reference/change_points.md
      - reference/strings.md
      - reference/spectral.md
      - reference/kernels.md
      - reference/priors.md
      - reference/plot.md
      - reference/datasets.md
      - reference/compat.md
      - reference/finance.md
      - reference/warnings.md
  - Papers: papers.md
  - Performance: performance.md
  - Project:
      - changelog.md
      - architecture.md
