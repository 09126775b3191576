site_name: interpolet
site_dir: site
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Tutorials:
      - tutorials/circuit.md
      - tutorials/failure.md
      - tutorials/calibration.md
      - tutorials/gaps.md
      - tutorials/c.md
  - Guide:
      - guide.md
      - simulators.md
      - data.md
      - series.md
      - answers.md
      - questions.md
      - dependent-inputs.md
      - knowledge.md
      - export.md
      - command-line.md
      - kernels.md
      - rust.md
      - limits.md
  - Background:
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
validation:
  anchors: warn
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
