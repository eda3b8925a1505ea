# `make docs` builds the manual into site/. scripts/docs_site.py adds the pages that are not in docs/.
site_name: sensched
use_directory_urls: false # so that it can be read without a server
strict: true
hooks: [scripts/docs_site.py]
watch: [README.md, conf, src]

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 2
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Start:
      - tutorial.md
      - reproduce.md
      - glossary.md
  - Research:
      - your-problem.md
      - your-algorithm.md
      - extensions.md
      - tuning.md
      - reports.md
  - Real sensors:
      - recordings.md
      - triggers.md
      - serve.md
      - your-data.md
      - deploy.md
  - Reference:
      - commands.md
      - settings.md
      - python.md
      - api.md
  - Background:
      - methods.md
      - results.md
      - architecture.md
not_in_nav: /repository/

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences
  - toc:
      # The anchors of a repository's viewer, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - autorefs: {link_titles: false}
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            line_length: 110
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
