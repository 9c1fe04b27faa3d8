# `make docs` builds the manual's site. The pages are plain Markdown that reads as well without it.
site_name: npqna-fast
site_dir: build/manual
strict: true
use_directory_urls: false # so that the site opens from a folder
exclude_docs: site/*.py
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the web
  navigation_depth: 2
extra_css: [site/style.css]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false # read the source, so that no build is needed
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Overview: index.md
  - Start here:
      - tutorial.md
      - choosing.md
      - coming-from.md
      - gallery.md
  - Formulas and data:
      - interface.md
      - names.md
      - terms.md
      - constraints.md
      - discrete.md
  - A model that you have:
      - casadi-and-pyomo.md
      - cvxpy.md
      - linear.md
      - optimal-control.md
  - simulations.md
  - Look up:
      - fronts.md
      - explorer.md
      - runs.md
      - troubleshooting.md
      - cli.md
      - file-formats.md
      - reference.md
      - upgrading.md
  - Background:
      - method.md
      - performance.md
      - paper-experiment.md
      - test-problems.md
  - Contributing:
      - architecture.md
      - adding-a-term.md
      - extending.md
      - development.md
