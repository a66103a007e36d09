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
  - Two structures:
      - guides/two-structures.md
      - guides/auto.md
      - guides/hinge.md
      - guides/two-states.md
      - guides/complexes.md
      - guides/ligand-transfer.md
      - guides/own-score.md
  - Models and their reference:
      - guides/predicted-models.md
      - guides/binders-and-ligands.md
      - guides/design-campaign.md
      - guides/benchmarking.md
  - One structure:
      - guides/search.md
      - guides/sites.md
      - guides/domains.md
  - Many structures:
      - guides/many-pairs.md
      - guides/family.md
      - guides/clustering.md
      - guides/trajectory.md
      - guides/many-machines.md
  - Your own code:
      - migrating.md
      - solver.md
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
