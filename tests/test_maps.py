"""TLoHoMeans as those who map rates and denoise pictures meet it."""

import pickle
import warnings

import arviz_stats as az
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from fixtures import ALL, SAVED
from keeping import assert_same
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._graphs.adjacency import as_graph
from bayesfusion._inference import chains
from bayesfusion._models.maps.rounding import rounding_variance
from bayesfusion._models.maps.sampler import map_plan
from bayesfusion._storage.format import read, write

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bayesfusion.ModelWarning"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
QUIET = {"n_jobs": 1, "progress": False, "random_state": 0}
SHORT = {"chains": 1, "draws": 300, "warmup": 150, "thin": 2}
TINY = {"chains": 2, "draws": 8, "warmup": 10}
LATTICE = bf.lattice_graph(10, 10)
ROW, COLUMN = np.indices((10, 10)).reshape(2, -1)
EAST = COLUMN >= 5
AREAS = pd.Index([f"a{k}" for k in range(100)])
NAMED = nx.relabel_nodes(nx.from_scipy_sparse_array(LATTICE), dict(enumerate(AREAS)))

RNG = np.random.default_rng(0)
NOISE, X = RNG.normal(size=(2, 100))
PEOPLE = RNG.integers(500, 3000, 100).astype(float)
SE = RNG.uniform(0.3, 1.5, 100)
LEVEL = 4.0 * EAST
RATE = np.where(EAST, 0.06, 0.02)
CASES = RNG.poisson(PEOPLE * RATE).astype(float)
# The family, y, its sizes, and the true levels.
KINDS = {
    "gaussian": ("gaussian", LEVEL + NOISE, {}, LEVEL),
    "se": ("gaussian", LEVEL + SE * NOISE, {"se": SE}, LEVEL),
    "student": ("student", LEVEL + 0.6 * RNG.standard_t(4, 100), {}, LEVEL),
    "poisson": ("poisson", CASES, {"exposure": PEOPLE}, RATE),
    "dispersed": (
        "negative_binomial",
        RNG.poisson(PEOPLE * RATE * RNG.gamma(25, 1 / 25, 100)),
        {"exposure": PEOPLE},
        RATE,
    ),
    "trials": ("binomial", RNG.binomial(PEOPLE.astype(int), RATE), {"trials": PEOPLE}, RATE),
    "classes": ("binomial", RNG.random(100) < 0.1 + 0.8 * EAST, {}, 0.1 + 0.8 * EAST),
}


def model(family="gaussian", graph=LATTICE, **options):
    return bf.TLoHoMeans(graph, family=family, **QUIET | SHORT | options)


def draws(fit):
    return fit.posterior_["posterior"]["mean"].values


def covers(table, values):
    return ((table["lower"] <= values) & (values <= table["upper"])).to_numpy()


def widths(fit):
    return np.ptp(fit.interval().to_numpy(), axis=1)


def without(values, gaps, mark=np.nan):
    return np.where(np.isin(np.arange(len(values)), gaps), mark, values)


# ---- Families


@pytest.mark.parametrize("kind", KINDS)
def test_every_family_finds_the_regions_and_fills_in_the_gaps(kind):
    family, y, sizes, truth = KINDS[kind]
    gaps = [41, 44, 88]
    fit = model(family, log_likelihood=True).fit(without(y, gaps), **sizes)
    assert np.median(np.abs(fit.median_ - truth)) < 0.12 * np.ptp(truth)
    assert covers(fit.interval(0.99), truth).mean() > 0.9
    assert fit.positive_prob_[EAST].mean() > 0.85 > 0.15 > fit.positive_prob_[~EAST].mean()
    assert np.isnan(fit.sigma_) == (kind not in ("gaussian", "student"))
    assert az.loo(fit.posterior_, pointwise=True).pareto_k.shape == (97,)
    assert "3 missing areas" in str(fit) and f"Family: {family}" in str(fit)
    assert not fit.check()["finding"].str.contains("could not").any()
    assert np.isfinite(fit.posterior_predictive()["posterior_predictive"]["y"]).all()
    assert np.flatnonzero(fit.posterior_["observed_data"]["y"].isnull()).tolist() == gaps
    if kind == "classes":
        assert fit.classes_.tolist() == [0, 1]
    else:
        assert 0.8 <= covers(fit.predict_interval(prob=0.9), y).mean() < 1


def test_the_log_likelihood_and_new_counts_follow_exposure_covariates_and_weights():
    weights = 1.0 + (ROW == 0)
    y = np.random.default_rng(1).poisson(PEOPLE * RATE * np.exp(0.5 * X))
    fit = model("poisson", log_likelihood=True).fit(y, X, exposure=PEOPLE, sample_weight=weights)
    assert fit.covariate_coef_ == pytest.approx(0.5, abs=0.04)
    slopes = fit.posterior_["posterior"]["covariate_coef"].values
    expected = PEOPLE * draws(fit) * np.exp(slopes * (X - X.mean()))
    pointwise = weights * stats.poisson.logpmf(y, expected)
    np.testing.assert_allclose(fit.posterior_["log_likelihood"]["y"], pointwise)
    replicates = fit.posterior_predictive()["posterior_predictive"]["y"]
    np.testing.assert_allclose(replicates.mean(["chain", "draw"]), expected[0].mean(0), rtol=0.1)
    np.testing.assert_allclose(fit.predict_interval(exposure=1e12), 1e12 * fit.interval(), rtol=0.1)
    ax = fit.plot()
    assert ax.images[0].get_clim()[0] >= 0 and len(fit.summary("mean")) == 100


def test_a_refit_keeps_nothing_of_the_earlier_family():
    fit = model(**TINY)
    for kind in ["student", "classes", "dispersed", "se"]:
        family, y, sizes, _ = KINDS[kind]
        fit.set_params(family=family).fit(y, **sizes)
        assert_same(fit, clone(fit).fit(y, **sizes))
    expected = fit.predict_interval()
    back = pickle.loads(pickle.dumps(fit.set_params(family="poisson")))
    pd.testing.assert_frame_equal(back.predict_interval(), expected)


def test_all_that_comes_with_a_series_follows_it_to_its_nodes():
    table = pd.DataFrame({"y": without(CASES, [7]), "e": PEOPLE, "w": 1 + ROW % 2, "x": X}, AREAS)
    right, fit = (
        model("poisson", NAMED, log_likelihood=True, **TINY).fit(
            t["y"], t[["x"]], exposure=t["e"], sample_weight=t["w"]
        )
        for t in (table, table.sample(frac=1, random_state=0))
    )
    order = fit.mean_.index
    assert not order.equals(AREAS)
    assert fit.posterior_predictive().equals(right.posterior_predictive())
    for result in lambda f: f.mean_, lambda f: f.interval(), lambda f: f.predict_interval():
        assert result(fit).equals(result(right).loc[order])
    new = fit.predict_interval(exposure=table["x"].abs().loc[order] * 1e4)
    assert new.equals(right.predict_interval(exposure=table["x"].abs() * 1e4).loc[order])


# ---- Missing areas


def test_every_way_to_mark_a_gap_is_the_same():
    gaps = [3, 44]
    y = without(CASES, gaps)
    x = without(X, gaps)
    flags = pd.Series(X > 0, dtype="boolean")
    table = pd.DataFrame({"x": X, "flag": flags})
    both = table.to_numpy(float)
    lacking = np.where(np.isnan(y)[:, None], np.nan, both)
    expected = draws(model("poisson", **TINY).fit(y, both, exposure=PEOPLE))
    ways = [
        {"y": pd.Series(y).astype("Int64")},
        {"y": np.ma.array(CASES, mask=np.isnan(y))},
        {"y": without(CASES, gaps, -99), "sample_weight": 1.0 * ~np.isnan(y)},
        {"y": without(CASES, gaps, 0), "exposure": without(PEOPLE, gaps, 0)},
        {"exposure": without(PEOPLE, gaps), "sample_weight": without(np.ones(100), gaps)},
        {"covariates": table.assign(x=x, flag=flags.mask(np.isnan(y)))},
        {"covariates": table.assign(x=without(X, gaps, -np.inf))},
        {"covariates": np.ma.masked_invalid(lacking)},
        {"covariates": np.where(np.isnan(lacking), None, lacking).tolist()},
        {"covariates": pl.DataFrame(lacking, ["x", "flag"]).fill_nan(None)},
    ]
    for way in ways:
        fit = model("poisson", **TINY).fit(**{"y": y, "covariates": both, "exposure": PEOPLE} | way)
        np.testing.assert_allclose(draws(fit), expected, rtol=1e-6, err_msg=str(way.keys()))
    assert fit.covariate_coef_.index.tolist() == ["x", "flag"]


def test_a_masked_class_is_a_gap():
    y = np.ma.array(np.where(EAST, "yes", "no"), mask=ROW == 3)
    fit = model("binomial", **TINY).fit(y)
    assert fit.classes_.tolist() == ["no", "yes"] and "10 missing areas" in str(fit)


def test_a_gap_without_a_size_has_a_rate_and_no_counts():
    fit = model("poisson", **TINY).fit(without(CASES, [3], 0), exposure=without(PEOPLE, [3], 0))
    replicates = fit.posterior_predictive()["posterior_predictive"]["y"]
    assert np.flatnonzero(replicates.isnull().any(["chain", "draw"])).tolist() == [3]
    assert np.flatnonzero(fit.predict_interval().isna().any(axis=1)).tolist() == [3]
    assert np.isfinite(fit.predict_interval(exposure=1000)).all(axis=None)


def test_a_gap_on_a_border_may_belong_to_either_side():
    patch = np.flatnonzero((ROW >= 6) & (np.abs(COLUMN - 4.5) < 3))
    fit = model(draws=600).fit(without(LEVEL + 0.3 * NOISE, [11, 24, *patch]))
    assert covers(fit.interval(), LEVEL)[[11, 24, *patch]].all()
    assert widths(fit)[11] < 0.4 and min(widths(fit)[[24, 84, 85]]) > 3.6


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "dispersed", "trials"])
def test_a_missing_island_is_in_doubt_and_disturbs_nothing(kind):
    family, y, sizes, truth = KINDS[kind]
    graph = nx.disjoint_union_all([NAMED, nx.path_graph(3), nx.empty_graph(1)])
    sizes = {name: np.r_[size, np.ones(4)] for name, size in sizes.items()}
    fit = model(family, graph, log_likelihood=True).fit(np.r_[y, np.full(4, np.nan)], **sizes)
    assert np.isfinite(fit.mean_).all() and np.isfinite(draws(fit)).all()
    assert np.isfinite(fit.predict_interval()).all(axis=None)
    assert np.isfinite(fit.posterior_predictive()["posterior_predictive"]["y"]).all()
    assert widths(fit)[100:].min() > np.ptp(truth)
    assert np.median(np.abs(fit.mean_[:100] - truth)) < 0.1 * np.ptp(truth)


# ---- Weights and units


@pytest.mark.parametrize(
    ("kind", "twice"), [("poisson", (2, 2)), ("trials", (2, 2)), ("se", (1, 0.5**0.5))]
)
def test_a_weight_of_two_is_the_value_seen_twice(kind, twice):
    family, y, sizes, _ = KINDS[kind]
    weights = 1 + EAST
    of_y, of_size = (np.where(EAST, factor, 1) for factor in twice)
    weighted = model(family, draws=800).fit(y, sample_weight=weights, **sizes)
    doubled = model(family, draws=800).fit(y * of_y, **{k: v * of_size for k, v in sizes.items()})
    assert weighted.intercept_ == pytest.approx(doubled.intercept_)
    assert np.median(np.abs(weighted.mean_ - doubled.mean_) / widths(doubled)) < 0.05
    for side in EAST, ~EAST:
        assert np.median((widths(weighted) / widths(doubled))[side]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_copies_do_not_show_that_there_is_no_noise(family):
    people = np.ceil(np.random.default_rng(2).lognormal(3, 1.3, 100))
    relative = people / people.mean()
    y = 2 * LEVEL + NOISE / np.sqrt(relative)
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", bf.ModelWarning)
        warnings.simplefilter("ignore", bf.ConvergenceWarning)
        fit = model(family).fit(y, sample_weight=people)
    assert fit.n_clusters_ <= 3 and 0.7 < fit.sigma_ < 1.3
    doubled = model(family, **TINY).fit(y, sample_weight=2)
    np.testing.assert_allclose(draws(doubled), draws(model(family, **TINY).fit(y)))


@pytest.mark.parametrize("unit", [2.0**-100, 2.0**100])
@pytest.mark.parametrize("kind", ["se", "student", "poisson", "dispersed"])
def test_only_the_units_change(kind, unit):
    family, y, sizes, _ = KINDS[kind]
    plain = model(family, **TINY).fit(y, X, **sizes)
    if "exposure" in sizes:
        scaled = model(family, **TINY).fit(y, X, exposure=PEOPLE / unit)
    else:
        scaled = model(family, **TINY).fit(y * unit, X, **{k: v * unit for k, v in sizes.items()})
    np.testing.assert_allclose(draws(scaled) / unit, draws(plain), rtol=1e-4, atol=1e-6)


# ---- Extreme data


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_huge_counts_reach_their_rates_on_every_island(family):
    graph = nx.disjoint_union(NAMED, nx.empty_graph(10))
    rate = np.r_[RATE, np.geomspace(1e-3, 0.5, 10)]
    y = np.random.default_rng(3).binomial(10**11, rate)
    size = {"exposure" if family == "poisson" else "trials": 1e11}
    fit = model(family, graph, draws=50).fit(y, **size)
    assert fit.n_clusters_ == 12
    np.testing.assert_allclose(fit.mean_, rate, rtol=5e-4)


@pytest.mark.parametrize("kind", ["se", "poisson", "trials"])
def test_precise_data_tell_a_smooth_covariate_from_the_regions(kind):
    rng = np.random.default_rng(4)
    trend = (ROW + COLUMN) / 4
    eta = EAST + 1.5 * trend - 4
    y, size = {
        "se": (rng.normal(eta, 1e-3), {"se": 1e-3}),
        "poisson": (rng.poisson(1e8 * np.exp(eta)), {"exposure": 1e8}),
        "trials": (rng.binomial(10**8, expit(eta)), {"trials": 1e8}),
    }[kind]
    fit = model(KINDS[kind][0], draws=50).fit(y, trend, **size)
    assert fit.n_clusters_ == 2 and fit.covariate_coef_ == pytest.approx(1.5, abs=2e-3)


def test_zeros_are_bounded_from_above():
    fit = model("poisson").fit(1000 * (np.arange(100) == 41))
    assert fit.mean_[41] == pytest.approx(1000, rel=0.02)
    assert np.delete(fit.interval()["upper"], 41).max() < 0.2
    fit = model("poisson").fit(CASES * (X > 0), X > 0, exposure=PEOPLE)
    assert 5 < fit.covariate_coef_[0] < 30 and np.isfinite(draws(fit)).all()


@pytest.mark.parametrize("outlier", [30, 1e4, 1e30])
def test_an_outlier_under_students_family_leaves_the_other_areas_alone(outlier):
    fit = model("student").fit(without(LEVEL + NOISE + 2 * X, [33], outlier), X)
    assert np.median(np.abs(fit.median_ - LEVEL - 2 * X.mean())) < 0.3
    assert 0.6 < fit.sigma_ < 1.2 and fit.covariate_coef_ == pytest.approx(2, abs=0.35)


TIED = {
    "rounded": 2 * np.round(NOISE / 2),
    "rare events": 1.0 * (NOISE > 1.3),
    "censored": np.maximum(NOISE, 1),
    "zero-inflated": (X > 0.7) * NOISE,
    "rates with many zeros": np.random.default_rng(5).poisson(PEOPLE * 2e-4) / PEOPLE,
    "with gaps": np.where(X > 0.5, np.nan, np.round(NOISE / 2)),
}


@pytest.mark.parametrize("family", ["gaussian", "student"])
@pytest.mark.parametrize("name", TIED)
def test_tied_noise_is_noise(name, family):
    fit = model(family, draws=100).fit(TIED[name])
    assert fit.sigma_ > 0.6 * np.nanstd(TIED[name]) and fit.n_clusters_ <= 4


def test_contours_and_copied_values_have_noise_and_a_picture_has_none():
    contours = np.round((ROW + COLUMN) / 4)
    assert 0.2 < model(draws=100).fit(contours).sigma_ < 0.4
    assert model(graph=bf.chain_graph(100), draws=100).fit(np.repeat(NOISE[:25], 4)).sigma_ > 0.3
    picture = 2.0 * (ROW < 3) - 2.0 * (np.hypot(ROW - 7, COLUMN - 5) < 2.5)
    np.testing.assert_allclose(model(draws=100).fit(picture).mean_, picture, atol=1e-3)
    coded = np.where(X > 0.8, -999, NOISE)
    assert rounding_variance(coded, as_graph(LATTICE).edges) < 0.1
    row, column = np.indices((40, 40)).reshape(2, -1)
    dotted = 1.0 * (np.hypot(row - 20, column - 20) < 12) + 0.3 * ((row == 2) & (column == 2))
    assert rounding_variance(dotted, as_graph(bf.lattice_graph(40, 40)).edges) == 0


# ---- Graphs and priors


@pytest.mark.parametrize("kind", KINDS)
def test_odd_graphs(kind):
    family, y, sizes, _ = KINDS[kind]
    for graph in nx.path_graph(2), nx.empty_graph(6), nx.star_graph(9), nx.complete_graph(12):
        at = np.argsort(y)[np.linspace(0, 99, len(graph)).astype(int)]
        fit = model(family, graph, **TINY).fit(y[at], **{k: v[at] for k, v in sizes.items()})
        assert np.isfinite(draws(fit)).all()
        for cluster in range(fit.n_clusters_):
            assert nx.is_connected(graph.subgraph(np.flatnonzero(fit.labels_ == cluster)))


def test_a_dense_graph_tries_no_more_borders_for_each_vertex_than_a_picture():
    lattice, dense = (map_plan(as_graph(g).adjacency) for g in (LATTICE, nx.complete_graph(200)))
    assert 199 * dense.duration <= 8.01 * lattice.duration


@pytest.mark.parametrize("options", [{"tau0": 1e-4}, {"tau0": 1e20}, {"c": 0.0}], ids=str)
def test_clear_regions_outweigh_an_extreme_prior(options):
    fit = model("poisson", draws=100, **options).fit(CASES, exposure=PEOPLE)
    assert np.median(np.abs(fit.mean_ / RATE - 1)) < 0.05


# ---- Bad input

SERIES = pd.Series(CASES, AREAS)
BAD = [
    ("gaussian", {"y": SERIES.drop(["a7", "a9"])}, r"lacks 'a7' and others.*y.reindex"),
    ("gaussian", {"y": CASES[1:]}, "values for 99 vertices"),
    ("gaussian", {"y": CASES.reshape(10, 10)}, "image.ravel"),
    ("binomial", {"y": np.c_[CASES, PEOPLE]}, "successes alone, with trials"),
    ("gamma", {}, "family must be"),
    ("multinomial", {}, "family must be"),
    ("gaussian", {"exposure": PEOPLE}, "exposure needs family='poisson'"),
    ("student", {"se": SE}, "se needs family='gaussian'"),
    ("poisson", {"exposure": PEOPLE, "trials": PEOPLE}, "both exposure and trials"),
    ("poisson", {"y": SERIES / PEOPLE}, "whole numbers.*a0"),
    ("poisson", {"y": -SERIES}, "negative.*a0"),
    ("poisson", {"y": 0 * SERIES}, "0 in every row"),
    ("poisson", {"exposure": without(PEOPLE, [7], 0)}, "exposure must be positive.*a7"),
    ("poisson", {"exposure": without(PEOPLE, [7])}, "exposure must be positive.*a7"),
    ("poisson", {"exposure": PEOPLE[1:]}, "exposure has 99"),
    ("poisson", {"exposure": SERIES[::-1]}, r"exposure.loc\[y.index\]"),
    ("binomial", {"trials": without(PEOPLE, [7], 1)}, "trials.*a7"),
    ("binomial", {}, "trials"),
    ("gaussian", {"se": without(SE, [7], -1)}, "se must be positive.*a7"),
    ("gaussian", {"sample_weight": without(PEOPLE, [7], -3)}, "row a7 has -3"),
    ("gaussian", {"sample_weight": 0}, "zero in every row"),
    ("gaussian", {"y": SERIES.where(AREAS == "a7")}, "at least 2 observed"),
    ("poisson", {"y": SERIES.mask(ROW == 9), "covariates": without(X, [7, 95])}, "1 missing.*7"),
    ("poisson", {"y": SERIES.mask(ROW == 9), "covariates": ROW == 9}, "constant"),
    ("poisson", {"y": SERIES.mask(ROW == 9), "covariates": AREAS.to_frame(name="id")}, "'id'"),
]


@pytest.mark.parametrize(("family", "given", "message"), BAD, ids=[case[2] for case in BAD])
def test_bad_input_is_explained_before_any_sampling(family, given, message, monkeypatch):
    monkeypatch.setattr(bf.TLoHoMeans, "_sample", None)
    with pytest.raises(ValueError, match=message):
        model(family, NAMED).fit(**{"y": SERIES} | given)


@pytest.mark.parametrize("sampler", ["paper", "minimum"])
def test_the_papers_model_says_what_it_does_not_take(sampler):
    for family, given, fault in [
        ("poisson", {}, "family='poisson'"),
        ("gaussian", {"se": 1}, "se"),
        ("gaussian", {"sample_weight": 1 + EAST}, "sample_weight"),
        ("gaussian", {"y": without(CASES, [7])}, "missing values"),
    ]:
        with pytest.raises(ValueError, match=f"sampler='{sampler}' does not take {fault}"):
            model(family, sampler=sampler).fit(**{"y": CASES} | given)


# ---- Keeping a fit


@pytest.mark.parametrize("kind", ["se", "student", "poisson", "dispersed", "trials"])
def test_draws_do_not_depend_on_threads_legs_or_files(kind, tmp_path, monkeypatch):
    family, y, sizes, _ = KINDS[kind]
    data = {"y": without(y, [3, 44]), "covariates": X} | sizes
    whole = model(family, **TINY | {"draws": 12, "n_jobs": 2}).fit(**data)
    commit = chains.Runner.commit

    def crash(runner, **changes):
        runner.sweep_seconds = np.inf  # rounds of one draw
        commit(runner, **changes)
        if runner.run.seen == 5:
            raise MemoryError

    path = tmp_path / "run.nc"
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(chains.Runner, "commit", crash)
        model(family, checkpoint=path, **TINY).fit(**data)
    fit = bf.load(path).set_params(checkpoint=None).resume()
    fit.save(path)
    back = bf.load(path)
    assert_same(back, fit)
    assert_same(back.resume(draws=4), whole)


def test_a_script_goes_on_from_a_checkpoint_of_the_earlier_model(tmp_path):
    source = SAVED / "TLoHoMeans.format3.nc"
    earlier = read(source)
    path = tmp_path / "run.nc"
    write(path, earlier._replace(is_checkpoint=True), earlier.results["posterior_"])
    expected = bf.load(source).resume(draws=3)
    script, data = ALL["TLoHoMeans"]
    assert_same(clone(script).set_params(checkpoint=path, draws=15).fit(*data), expected)
