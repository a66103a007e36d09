site_name: lovoalign-dfo
theme: readthedocs
extra_css: [site.css]
plugins: [search]
markdown_extensions:
  - toc:
      permalink: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Contents: README.md
  - install.md
  - Guides:
      - guides/two-structures.md
      - guides/auto.md
      - guides/two-states.md
      - guides/hinge.md
      - guides/complexes.md
      - guides/predicted-models.md
      - guides/binders-and-ligands.md
      - guides/design-campaign.md
      - guides/benchmarking.md
      - guides/search.md
      - guides/domains.md
      - guides/many-pairs.md
      - guides/family.md
      - guides/clustering.md
      - guides/trajectory.md
      - guides/own-score.md
      - solver.md
      - guides/many-machines.md
      - migrating.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/solver.md
      - reference/inputs.md
      - reference/formats.md
      - reference/outputs.md
      - pages.md
      - reference/measures.md
  - Background:
      - benchmarks.md
      - reference/algorithms.md
      - method.md
  - For developers:
      - architecture.md
      - development.md
      - stored-formats.md
