# `python scripts/dev.py docs` builds the manual into site/, with Zensical.
site_name: pypsa_largeloads
site_description: Plan a power grid for data centres and electrified industry.
use_directory_urls: false  # So that the site opens from a folder, without a server.
extra_css: [site.css]

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - toc: {permalink: true, toc_depth: 2}
  - pymdownx.arithmatex: {generic: true, block_syntax: []}
  - tables
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Notebook: notebook.md
  - Your data:
      - own-network.md
      - grid-files.md
      - siting.md
      - tables.md
      - time.md
      - electricity.md
  - Making a plan:
      - uncertainty.md
      - buildable-orders.md
      - lines.md
      - all-days.md
      - peak.md
      - flexibility.md
      - policy.md
      - sweeps.md
      - planning-again.md
      - constraints.md
  - Answering a large load:
      - connections.md
      - headroom.md
      - who-pays.md
  - Testing a plan:
      - screens.md
      - stress.md
      - security.md
      - adequacy.md
      - ac.md
      - report.md
  - Texas:
      - texas.md
      - texas-large-loads.md
      - validation.md
  - Reference:
      - study.md
      - commands.md
      - python.md
      - results.md
      - size-limits.md
  - Background:
      - mathematics.md
      - solver.md
      - performance.md
      - limitations.md
      - architecture.md
