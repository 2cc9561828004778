# Paths are relative to nbs/, where a symlink to this file stands.
project:
  type: website
  output-dir: ../_docs

format:
  html:
    theme: litera
    css: site.css
    toc: true

website:
  title: bayesfusion
  search: true
  page-navigation: true
  sidebar:
    style: floating
    search: true
    # Every notebook, in reading order: the build fails on one that is left out.
    contents:
      - section: Start
        contents:
          - index.ipynb
      - section: Foundations
        contents:
          - numerics/compile.ipynb
          - numerics/variates.ipynb
          - priors/mixtures.ipynb
          - priors/families.ipynb
          - priors/marginals.ipynb
      - section: Inference
        contents:
          - inference/diagnostics.ipynb
          - plots/canvas.ipynb
      - section: Studies
        contents:
          - studies/protocol.ipynb
