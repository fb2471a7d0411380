site_name: stcp-jax
site_description: Bayesian changepoints in ordered categories seen at many places over time
strict: true
use_directory_urls: false  # so that the pages also open from a folder

theme:
  name: material
  font: false  # the default fonts come from another host
  icon:
    logo: material/chart-timeline-variant
  palette:
    primary: blue grey
    accent: blue
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/what-changed.md
      - tutorials/policy.md
      - tutorials/kernel.md
  - How-to guides:
      - your-data.md
      - effects.md
      - watch.md
      - example.md
      - regions.md
      - prediction.md
      - comparison.md
      - groups.md
      - embedding.md
      - covid.md
  - Explanation:
      - model.md
      - method.md
      - estimates.md
      - trust.md
      - performance.md
      - paper.md
      - architecture.md
  - Reference:
      - reference.md
      - api.md
      - find.md
      - results.md
      - report.md
      - glossary.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/site_hooks.py]

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: []
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: math
          format: !!python/name:pymdownx.superfences.fence_code_format

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site_hooks.py:SharedEntries]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            line_length: 88
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
