site_name: detector-synth
site_dir: build/site
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: generate.py
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
nav:
  - Overview: index.md
  - Tutorials:
      - tutorials/motor.md
      - tutorials/log.md
      - tutorials/nonlinear.md
  - User guide:
      - guide/methods.md
      - guide/cases.md
      - guide/plants.md
      - guide/tolerances.md
      - guide/check.md
      - guide/simulation.md
      - guide/logs.md
      - guide/link.md
      - guide/firmware.md
      - guide/python.md
  - Reference:
      - reference/glossary.md
      - reference/case.md
      - reference/commands.md
      - reference/simulation.md
      - reference/log-formats.md
      - reference/export.md
      - reference/protocol.md
      - reference/checked-c.md
      - reference/limits.md
      - reference/performance.md
  - Theory:
      - theory/verification.md
      - theory/thresholds.md
      - theory/diagnostic-observer.md
      - theory/tolerant-relations.md
      - theory/residual-bank.md
      - theory/evaluation.md
      - theory/kalman.md
      - theory/cross-check.md
      - theory/attack-robust.md
      - theory/tobit.md
      - theory/imm.md
  - Contributing:
      - extending.md
      - extending-c.md
