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
    collapse-level: 1
    search: true
    # Every notebook, in reading order: the build fails on one that is left out.
    contents:
      - section: Start
        contents:
          - index.ipynb
          - options.ipynb
          - papers.ipynb
      - section: Tutorials
        contents:
          - tutorials/nile.ipynb
          - tutorials/coal.ipynb
          - tutorials/seatbelts.ipynb
          - tutorials/spectrum.ipynb
          - tutorials/map.ipynb
          - tutorials/disease.ipynb
          - tutorials/slopes.ipynb
          - tutorials/houses.ipynb
          - tutorials/claims.ipynb
          - tutorials/experiment.ipynb
          - tutorials/clusters.ipynb
          - tutorials/long_runs.ipynb
          - demo.ipynb
      - section: Foundations
        contents:
          - numerics/cholesky.ipynb
          - numerics/cholesky_updates.ipynb
          - numerics/cholesky_costs.ipynb
          - graphs/forests.ipynb
          - graphs/enumeration.ipynb
          - priors/structured.ipynb
          - priors/propriety.ipynb
          - graphs/null_space.ipynb
          - priors/poles.ipynb
          - graphs/densest.ipynb
          - graphs/submodular.ipynb
          - priors/relatives.ipynb
          - priors/horseshoe.ipynb
          - priors/mixtures.ipynb
          - priors/marginals.ipynb
          - priors/families.ipynb
          - priors/shapes.ipynb
      - section: Likelihoods
        contents:
          - likelihoods/interface.ipynb
          - likelihoods/gaussian.ipynb
          - likelihoods/shapes.ipynb
          - likelihoods/student.ipynb
          - likelihoods/classes.ipynb
          - likelihoods/binomial.ipynb
          - likelihoods/multinomial.ipynb
          - likelihoods/poisson.ipynb
          - likelihoods/negative_binomial.ipynb
          - likelihoods/approximation.ipynb
          - likelihoods/hamiltonian.ipynb
          - likelihoods/first_fit.ipynb
          - likelihoods/nuisance.ipynb
          - likelihoods/families.ipynb
          - likelihoods/any_family.ipynb
          - likelihoods/gaps.ipynb
      - section: Partitions
        contents:
          - partitions/prior.ipynb
          - partitions/split_merge.ipynb
          - partitions/summaries.ipynb
          - partitions/binder.ipynb
          - partitions/membership.ipynb
          - partitions/by_effects.ipynb
      - section: The model check
        contents:
          - inference/model_check.ipynb
          - inference/findings.ipynb
          - inference/residuals.ipynb
          - inference/outliers.ipynb
          - inference/fill_values.ipynb
          - inference/leverage.ipynb
          - inference/variance.ipynb
          - inference/dependence.ipynb
          - inference/terraces.ipynb
          - inference/dispersion.ipynb
          - inference/specks.ipynb
          - inference/ties.ipynb
          - inference/separation.ipynb
          - inference/conflict.ipynb
          - inference/predictive.ipynb
      - section: Checks
        contents:
          - checks/exactness.ipynb
          - checks/families.ipynb
          - checks/map_chains.ipynb
          - checks/series.ipynb
          - checks/maps.ipynb
      - section: Song & Cheng
        contents:
          - models/signal/model.ipynb
          - models/signal/gibbs.ipynb
          - models/signal/exact.ipynb
          - models/signal/evidence.ipynb
          - models/signal/collapsed.ipynb
          - models/signal/theory.ipynb
          - models/signal/scaling.ipynb
          - models/signal/changes.ipynb
          - models/signal/earlier_changes.ipynb
          - models/signal/no_change.ipynb
          - models/signal/sampler.ipynb
          - models/signal/checking.ipynb
          - models/signal/l1.ipynb
          - models/signal/toy_series.ipynb
          - models/signal/ordered.ipynb
          - models/signal/dirichlet.ipynb
          - models/signal/widths.ipynb
          - models/signal/width_moves.ipynb
          - models/signal/valleys.ipynb
          - models/signal/cluster_draws.ipynb
          - models/signal/cluster_checking.ipynb
          - models/signal/clustering.ipynb
          - models/signal/toy_clusters.ipynb
      - section: Steps that learn
        contents:
          - models/series/model.ipynb
          - models/series/example.ipynb
          - models/series/state.ipynb
          - models/series/placement.ipynb
          - models/series/jumps.ipynb
          - models/series/filters.ipynb
          - models/series/rows.ipynb
          - models/series/windows.ipynb
          - models/series/proposals.ipynb
          - models/series/moves.ipynb
          - models/series/spells.ipynb
          - models/series/noise.ipynb
          - models/series/columns.ipynb
          - models/series/sweep.ipynb
          - models/series/reading.ipynb
          - models/series/merging.ipynb
          - models/series/first_look.ipynb
          - models/series/assembly.ipynb
          - models/series/starts.ipynb
          - models/series/modes.ipynb
          - models/series/sampler.ipynb
          - models/series/exact.ipynb
          - models/series/paths.ipynb
          - models/series/decision.ipynb
          - models/series/results.ipynb
          - models/series/forecasts.ipynb
          - models/series/checking.ipynb
          - models/signal/report.ipynb
          - models/signal/estimator.ipynb
      - section: Lee, Luo & Sang
        contents:
          - models/tloho/model.ipynb
          - models/tloho/pictures.ipynb
          - models/tloho/clusters.ipynb
          - models/tloho/scales.ipynb
          - models/tloho/regression.ipynb
          - models/tloho/transfers.ipynb
          - models/tloho/updates.ipynb
          - models/tloho/weighted.ipynb
          - models/tloho/corrected.ipynb
          - models/tloho/family_parameters.ipynb
          - models/tloho/means.ipynb
          - models/tloho/interface.ipynb
          - models/tloho/moves.ipynb
          - models/tloho/minimum.ipynb
          - models/tloho/sweeps.ipynb
          - models/tloho/renewal.ipynb
          - models/tloho/boundaries.ipynb
          - models/tloho/flips.ipynb
          - models/tloho/regression_sweep.ipynb
          - models/tloho/samplers.ipynb
          - models/tloho/design.ipynb
          - models/tloho/regression_samplers.ipynb
          - models/tloho/inputs.ipynb
          - models/tloho/results.ipynb
          - models/tloho/estimator.ipynb
          - models/tloho/exact.ipynb
          - models/tloho/exact_families.ipynb
          - models/tloho/theory.ipynb
      - section: Maps and images
        contents:
          - models/maps/model.ipynb
          - models/maps/regions.ipynb
          - models/maps/branches.ipynb
          - models/maps/rows.ipynb
          - models/maps/redraw.ipynb
          - models/maps/borders.ipynb
          - models/maps/cuts.ipynb
          - models/maps/bridges.ipynb
          - models/maps/values.ipynb
          - models/maps/slopes.ipynb
          - models/maps/sweep.ipynb
          - models/maps/reading.ipynb
          - models/maps/first_fit.ipynb
          - models/maps/rounding.ipynb
          - models/maps/sampler.ipynb
          - models/maps/checking.ipynb
          - models/maps/estimator.ipynb
          - models/maps/exact.ipynb
      - section: Pauger & Wagner
        contents:
          - models/effects/sums.ipynb
          - models/effects/observations.ipynb
          - models/effects/spike_slab.ipynb
          - models/effects/groups.ipynb
          - models/effects/trees.ipynb
          - models/effects/joint.ipynb
          - models/effects/collapsed.ipynb
          - models/effects/whitening.ipynb
          - models/effects/reallocation.ipynb
          - models/effects/corrected.ipynb
          - models/effects/starts.ipynb
          - models/effects/rules.ipynb
          - models/effects/weak_spots.ipynb
          - models/effects/baselines.ipynb
          - models/effects/layout.ipynb
          - models/effects/samplers.ipynb
          - models/effects/grouping.ipynb
          - models/effects/results.ipynb
          - models/effects/predictions.ipynb
          - models/effects/labels.ipynb
          - models/effects/plots.ipynb
          - models/effects/estimator.ipynb
          - models/effects/exact.ipynb
          - models/effects/families.ipynb
      - section: Goplerud
        contents:
          - models/structured/precision.ipynb
          - models/structured/gibbs.ipynb
          - models/structured/corrected.ipynb
          - models/structured/problem.ipynb
          - models/structured/resistant.ipynb
          - models/structured/pilot.ipynb
          - models/structured/weights.ipynb
          - models/structured/sampler.ipynb
          - models/structured/em.ipynb
          - numerics/envelope.ipynb
          - models/structured/newton.ipynb
          - models/structured/objective.ipynb
          - models/structured/freedom.ipynb
          - models/structured/follower.ipynb
          - models/structured/scores.ipynb
          - models/structured/path.ipynb
          - models/structured/joint.ipynb
          - models/structured/solve.ipynb
          - models/structured/plots.ipynb
          - models/structured/checking.ipynb
          - models/structured/estimator.ipynb
          - models/structured/cells.ipynb
          - models/structured/heterogeneous.ipynb
          - models/structured/exact.ipynb
          - models/structured/families.ipynb
      - section: Shimamura & Kawano
        contents:
          - models/convex/neighbours.ipynb
          - models/convex/frequentist.ipynb
          - models/convex/gibbs.ipynb
          - models/convex/paper.ipynb
          - models/convex/summaries.ipynb
          - models/convex/paths.ipynb
          - models/convex/search.ipynb
          - models/convex/islands.ipynb
          - models/convex/redundancy.ipynb
          - models/convex/moves.ipynb
          - models/convex/valleys.ipynb
          - models/convex/sampler.ipynb
          - models/convex/counts.ipynb
          - models/convex/plots.ipynb
          - models/convex/checking.ipynb
          - models/convex/estimator.ipynb
      - section: Studies
        contents:
          - studies/benchmark.ipynb
          - studies/limits.ipynb
          - studies/parallel.ipynb
          - studies/loading.ipynb
          - studies/ranks.ipynb
          - studies/calibration.ipynb
          - studies/series_calibration.ipynb
          - studies/maps_calibration.ipynb
          - studies/families.ipynb
          - studies/model_check.ipynb
          - studies/signal_field.ipynb
          - studies/signal_speed.ipynb
          - studies/signal_simulation.ipynb
          - studies/value_clustering.ipynb
          - studies/signal_real.ipynb
          - studies/tloho_simulation.ipynb
          - studies/tloho_sensitivity.ipynb
          - studies/tloho_lasso.ipynb
          - studies/tloho_speed.ipynb
          - studies/tloho_many.ipynb
          - studies/pictures.ipynb
          - studies/maps_field.ipynb
          - studies/tloho_image.ipynb
          - studies/effects_simulation.ipynb
          - studies/effects_real.ipynb
          - studies/effects_reference.ipynb
          - studies/structured_simulation.ipynb
          - studies/structured_real.ipynb
          - studies/structured_path_speed.ipynb
          - studies/convex_paper.ipynb
          - studies/convex_default.ipynb
          - studies/convex_paper_speed.ipynb
          - studies/protocol.ipynb
          - studies/problems.ipynb
          - studies/series_field.ipynb
          - studies/lattice.ipynb
      - section: Reference
        contents:
          - reference.ipynb
          - contributing.ipynb
      - section: Shared machinery
        contents:
          - numerics/compile.ipynb
          - numerics/caching.ipynb
          - numerics/dispatch.ipynb
          - numerics/pointers.ipynb
          - numerics/variates.ipynb
          - numerics/polya_gamma.ipynb
          - numerics/tridiagonal.ipynb
          - numerics/banded.ipynb
          - numerics/sparse.ipynb
          - numerics/shifts.ipynb
          - graphs/adjacency.ipynb
          - graphs/builders.ipynb
          - graphs/structures.ipynb
          - data/options.ipynb
          - data/spelling.ipynb
          - data/vectors.ipynb
          - data/matrices.ipynb
          - data/weights.ipynb
          - data/factors.ipynb
          - data/covariates.ipynb
          - data/scaling.ipynb
          - data/times.ipynb
          - data/order.ipynb
          - data/stamps.ipynb
          - data/clock.ipynb
          - data/seasons.ipynb
          - data/regressors.ipynb
          - data/nodes.ipynb
          - data/codes.ipynb
          - data/arms.ipynb
          - data/coordinates.ipynb
          - inference/chains.ipynb
          - inference/blas.ipynb
          - inference/diagnostics.ipynb
          - inference/carrying.ipynb
          - inference/posterior.ipynb
          - inference/saving.ipynb
          - inference/display.ipynb
          - inference/estimator.ipynb
          - inference/regressor.ipynb
          - plots/canvas.ipynb
          - plots/room.ipynb
          - plots/series.ipynb
          - plots/colours.ipynb
          - plots/graph.ipynb
          - plots/layout.ipynb
      - section: Storage
        contents:
          - storage/format.ipynb
          - storage/format1.ipynb
          - storage/options.ipynb
          - storage/records.ipynb
          - storage/codec.ipynb
          - storage/times.ipynb
          - storage/files.ipynb
          - storage/comparison.ipynb
          - storage/checkpoints.ipynb
