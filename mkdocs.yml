site_name: adsorb-jax
site_description: Fit rival models to a few measurements, test them, and choose the next experiment.
site_dir: build/site
use_directory_urls: false  # so that the folder opens in a browser; only its search needs a server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [tools/site.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  icon: { logo: material/flask-outline }
  palette: { primary: blue grey }
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # as where the files are read plain
  - pymdownx.arithmatex: { generic: true, smart_dollar: true }
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - index.md
  - tutorial.md
  - Worked examples: [examples/flasks.md, examples/diffusion.md, examples/reactor.md, examples/own_model.md]
  - Guides: [reading-a-fit.md, choosing.md]
  - Using it:
      [tables.md, study-file.md, error-models.md, design.md, campaigns.md, sweeps.md, reports.md, python.md, core.md]
  - Models:
      - isotherms.md
      - mixtures.md
      - uptake.md
      - diffusion.md
      - columns.md
      - kinetics.md
      - response-surfaces.md
      - polymerization.md
      - own-models.md
      - dynamics.md
  - Reference:
      - commands.md
      - warnings.md
      - reference/verbs.md
      - reference/core.md
      - reference/plots.md
      - reference/libraries.md
      - reference/toolkit.md
  - Background: [methods.md, published-results.md, benchmarks.md, references.md, architecture.md]
