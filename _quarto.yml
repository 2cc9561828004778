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
      - section: Tutorials
        contents:
          - tutorials/nile.ipynb
          - demo.ipynb
      - section: Foundations
        contents:
          - numerics/compile.ipynb
          - numerics/variates.ipynb
          - numerics/tridiagonal.ipynb
          - priors/mixtures.ipynb
          - priors/marginals.ipynb
          - priors/families.ipynb
          - priors/shapes.ipynb
      - section: Inference
        contents:
          - inference/inputs.ipynb
          - inference/chains.ipynb
          - inference/diagnostics.ipynb
          - inference/exactness.ipynb
          - inference/estimator.ipynb
          - inference/partitions.ipynb
          - plots/canvas.ipynb
          - plots/series.ipynb
      - section: Song & Cheng
        contents:
          - models/signal/gibbs.ipynb
          - models/signal/scaling.ipynb
          - models/signal/evidence.ipynb
          - models/signal/collapsed.ipynb
          - models/signal/sampler.ipynb
          - models/signal/changes.ipynb
          - models/signal/estimator.ipynb
          - models/signal/l1.ipynb
          - models/signal/ordered.ipynb
          - models/signal/dirichlet.ipynb
          - models/signal/clustering.ipynb
      - section: Studies
        contents:
          - studies/protocol.ipynb
          - studies/signal_simulation.ipynb
          - studies/signal_real.ipynb
          - studies/value_clustering.ipynb
          - studies/signal_benchmark.ipynb
