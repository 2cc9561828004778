"""ArviZ works on `posterior_` and on a saved file, whatever the labels. Either major version."""

import arviz as az
import arviz_stats
import numpy as np
import pandas as pd
import pytest
from fixtures import SAVED

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("ignore")
ZONED = pd.date_range("2020-03-27", periods=4, tz="Europe/Paris")
INDEXES = {
    "zone": ZONED,
    "periods": pd.period_range("2001Q1", periods=4, freq="Q"),
    "repeats": pd.Index(list("aabb")),
    "repeated dates": ZONED[[0, 0, 1, 1]],
    "categories": pd.CategoricalIndex(list("abcd")),
    "intervals": pd.interval_range(0, 4),
    "nullable": pd.Index(range(4), dtype="Int64"),
}


@pytest.mark.parametrize(("kind", "prior"), [*((kind, "auto") for kind in INDEXES), ("zone", "t")])
def test_summary_loo_and_trace_plots(kind, prior, tmp_path):
    index = INDEXES[kind]
    y = pd.Series([0.0, 0.3, 5.0, 5.2], index)
    options = {"draws": 100, "log_likelihood": True, "progress": False, "random_state": 0}
    fit = bf.SignalFusion(prior=prior, **options).fit(y)
    means = fit.summary("mean")["mean"]
    assert means.index.tolist() == [f"mean[{label}]" for label in index.astype(str)]
    data = az.from_datatree(fit.posterior_) if az.__version__ < "1" else fit.posterior_
    for library, draws in (az, data), (arviz_stats, fit.posterior_):
        table = library.summary(draws, var_names=["mean"], round_to=6)
        np.testing.assert_allclose(table["mean"], means, atol=1e-5)
        assert library.loo(draws, pointwise=True).pareto_k.shape == (4,)
    az.plot_trace(data)
    fit.save(tmp_path / "fit.nc")
    for held in fit, bf.load(tmp_path / "fit.nc"):
        keys = [index[2]] + [str(index[2])] * (index.dtype.kind == "M")
        for key in keys:
            chosen = held.posterior_["posterior"]["mean"].sel(position=key)
            assert chosen.mean() == pytest.approx(means[index == index[2]].mean())


@pytest.mark.parametrize("number", [1, 2])
def test_arviz_opens_the_file(number):
    data = az.from_netcdf(SAVED / f"TLoHo.format{number}.nc")
    vertices = data["posterior"]["coef"].coords["vertex"].values.tolist()
    assert vertices[:3] == ["a/b", "größe", "東京"]


def test_arviz_opens_the_file_of_a_step_model():
    data = az.from_netcdf(SAVED / "SignalFusion-columns.format4.nc")
    assert {"mean", "level", "coef", "season", "sigma"} == set(data["posterior"].data_vars)
    assert data["steps"]["start"].dims == ("chain", "draw", "segment")


@pytest.mark.parametrize("prior", ["auto", "t"])
def test_predictive_plots(prior):
    y = np.random.default_rng(0).normal(np.repeat([0.0, 4.0], 20))
    y[3] = np.nan
    model = bf.SignalFusion(prior=prior, draws=50, progress=False, random_state=0)
    tree = model.fit(y).posterior_predictive()
    if az.__version__ < "1":
        assert len(az.plot_ppc(az.from_datatree(tree), num_pp_samples=10).lines) > 10
    else:
        assert "predictive_dist" in az.plot_ppc_dist(tree, num_samples=10).viz
