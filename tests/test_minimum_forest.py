"""`sampler="minimum"` as a user meets it."""

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import bayesfusion as bf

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
