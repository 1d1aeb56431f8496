# `python3 tests/run.py --docs` builds this.
site_name: eub_pm
site_description: Better figures for small areas
site_dir: dist/site
use_directory_urls: false
strict: true
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tasks:
      - mapping.md
      - surveys.md
      - records.md
      - time.md
      - populations.md
      - checking.md
      - publishing.md
      - getting-data-in.md
  - Reference:
      - models.md
      - api.md
      - Command line: cli.md
      - glossary.md
      - from-r.md
      - hierarchical-bayes.md
      - saved-fits.md
  - Background:
      - method.md
      - validation.md
      - performance.md
      - architecture.md

theme:
  name: material
  font: false # The site loads nothing from the network.
  palette: {primary: blue grey, accent: deep orange}
  features:
    [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The members that hold internals, which their docstrings say are not for users.
            filters: ["!^_", "!^(areas|gather|result)$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
