site_name: emore-napari
site_description: Motion-robust reconstruction and review of free-running 5D cardiac MRI
copyright: Research software, not a medical device.
# So that site/index.html also works when it is opened from the disk.
use_directory_urls: false

theme:
  name: material
  # The system's fonts, so that the site fetches nothing from elsewhere.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

hooks:
  - scripts/linked_sources.py

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's anchors, which keep Greek letters, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify
        kwds:
          case: lower

# `mkdocs build --strict` fails on each of these.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: |
  /source/

nav:
  - Overview: index.md
  - Getting started:
      - Installing: install.md
      - Tutorial: tutorial.md
  - For the cardiologist:
      - Reviewing images: review.md
      - Opening DICOM and NIfTI: images-in.md
      - Ventricular function: function.md
      - Exporting: export.md
  - For the MR physicist:
      - Your first scan: first-scan.md
      - Raw data formats: input.md
      - Tuning: tuning.md
      - The method: method.md
      - EMORe+: emore-plus.md
      - Self-gating: gating.md
      - Scanner corrections: corrections.md
      - Radial scans: radial.md
      - Parameter and CSV files: typed-files.md
      - The phantom: phantom.md
      - Using a GPU: gpu.md
  - For the study lead:
      - Blinded reader studies: reader-study.md
      - Cohorts and sweeps: cohorts.md
      - Image metrics: metrics.md
  - For the developer:
      - Python: python.md
      - API reference: api.md
      - Stored formats: files.md
      - Architecture: architecture.md
      - Contributing: source/CONTRIBUTING.md
  - Validation:
      - Image quality: validation/images.md
      - Speed and memory: validation/speed.md
      - The paper's phantom study: validation/phantom-study.md
      - Components: validation/components.md
