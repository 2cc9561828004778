"""`sampler="minimum"` as a user meets it, and its regrafts against the prior."""

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import bayesfusion as bf
from bayesfusion._checks.exactness import geweke
from bayesfusion._graphs.adjacency import as_graph
from bayesfusion._graphs.forests import kruskal
from bayesfusion._models.tloho.clusters import (
    NO_VERTEX,
    find_tops,
    free_slot,
    list_branch,
    transfer,
    whole_components,
)
from bayesfusion._models.tloho.means import means_likelihood
from bayesfusion._models.tloho.minimum import MinimumPlan
from bayesfusion._models.tloho.moves import CutForest
from bayesfusion._models.tloho.scales import Hyperparameters, first_scales
from bayesfusion._models.tloho.sweeps import PaperPlan, TLoHoDraws, run_sweeps

GRID = bf.lattice_graph(5, 5)
TRUTH = 3.0 * (np.arange(25) % 5 > 2)
RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 25))
DATA = {
    bf.TLoHo: (X, X @ TRUTH + RNG.normal(size=40)),
    bf.TLoHoMeans: (TRUTH + RNG.normal(0, 0.3, 25),),
}
QUIET = {"sampler": "minimum", "progress": False, "random_state": 0, "n_jobs": 1}
SHORT = QUIET | {"warmup": 10, "chains": 2, "thin": 2}
short_run = pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")


@pytest.mark.parametrize("model", DATA)
def test_it_converges_and_finds_the_regions(model):
    fit = model(GRID, draws=300, warmup=200, **QUIET).fit(*DATA[model])
    assert fit.converged_ and (fit.labels_ == (TRUTH > 0)).all()


@short_run
@pytest.mark.parametrize("model", DATA)
def test_the_weights_are_saved_and_the_run_resumes_bit_for_bit(model, tmp_path):
    model(GRID, draws=10, **SHORT).fit(*DATA[model]).save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", group="chain_state", engine="h5netcdf") as state:
        assert state["forest_weights"].shape == (2, 25)
    resumed = bf.load(tmp_path / "fit.nc").resume(draws=15)
    whole = model(GRID, draws=25, **SHORT).fit(*DATA[model])
    assert resumed.posterior_["posterior"].equals(whole.posterior_["posterior"])


@short_run
@pytest.mark.parametrize("graph", [sparse.csr_array((25, 25)), bf.chain_graph(25), 1 - np.eye(25)])
def test_graphs_with_no_spare_edge_or_with_many(graph):
    (y,) = DATA[bf.TLoHoMeans]
    fit = bf.TLoHoMeans(graph, draws=50, **SHORT).fit(y)
    assert np.isfinite(fit.mean_).all()


def test_renewals_and_regrafts_alone_keep_the_prior():
    """Among all the moves their error would be diluted. With τ near 0 the likelihood is flat."""
    graph = as_graph(bf.lattice_graph(6, 6, diagonal=True))
    p, (i, j) = 36, graph.edges.T
    scales = first_scales(RNG, 0, 1e-12, 1.0)
    hyper = Hyperparameters(c=0.5, tau0=1.0, plus=False, floor=0.0)
    flat = means_likelihood(np.zeros(p), np.zeros((0, p)), hyper, scales, np.zeros(0))
    labels, count = np.empty((1, p), np.int32), np.empty(1, np.int64)
    out = TLoHoDraws(np.empty((1, p)), labels, np.empty(1), np.empty(1), count, np.empty((1, 0)))

    def prior(rng):
        clusters, members = whole_components(graph.adjacency, p), np.empty(p, np.int64)
        table = np.zeros((p, p))
        table[i, j] = table[j, i] = rng.random(len(i))
        kruskal(*graph.edges[table[i, j].argsort()].T.copy(), clusters.parent)
        find_tops(clusters)
        for v in rng.choice(np.flatnonzero(clusters.parent >= 0), 4, replace=False):
            moved, _ = list_branch(graph.adjacency, clusters, v, NO_VERTEX, p, members)
            transfer(clusters, members, moved, clusters.label[v], free_slot(clusters))
        return CutForest(graph.adjacency, clusters, members), table[range(p), clusters.parent]

    def sweep(rng, state, _):
        forest, weight = state
        run_sweeps(flat, rng, forest, PaperPlan(0, MinimumPlan(weight, 0, 0)), 20, False, out)
        return state

    def statistics(state, _):
        clusters, weight = state[0].clusters, state[1]
        boundary = np.sum(clusters.label[i] != clusters.label[j])
        return [boundary, clusters.size.max(), weight[clusters.parent >= 0].sum()]

    verdict = geweke(prior, lambda *_: None, sweep, statistics, replicates=1500, steps=1)
    assert verdict.passed, verdict
