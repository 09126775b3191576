site_name: interpolet
site_dir: site
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - guide.md
  - dependent-inputs.md
  - questions.md
  - knowledge.md
  - command-line.md
  - method.md
  - accuracy.md
  - performance.md
  - paper.md
  - formats.md
  - architecture.md
  - reference.md
hooks:
  - docs/hooks.py
exclude_docs: hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_", "^__call__$", "^__matmul__$"]
            docstring_options: { warn_missing_types: false }
