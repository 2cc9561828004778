"""Every family, with weights and sizes, through the public methods of the three regressions."""

import arviz_stats as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from keeping import assert_same
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import bayesfusion as bf
from bayesfusion._checks.exactness import Z_LIMIT, batch_error, z_scores

pytestmark = pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")
RUN = {"draws": 250, "warmup": 100, "thin": 1, "chains": 2, "progress": False, "random_state": 0}
N = 240
RNG = np.random.default_rng(0)
ROWS = pd.Index([f"r{i}" for i in range(N)])
TABLE = pd.DataFrame(
    {"site": np.resize(list("abc"), N), "d": np.arange(N) % 2 == 1, "x": RNG.normal(size=N)}, ROWS
)
MATRIX = pd.get_dummies(TABLE, drop_first=True).astype(float)
ETA = (0.8 * (TABLE["site"] == "c") + 0.5 * TABLE["d"] + 0.4 * TABLE["x"] - 0.3).to_numpy()
EXPOSURE = RNG.uniform(2, 20, N)
TRIALS = RNG.integers(5, 40, N)
SE = RNG.uniform(0.3, 2, N)
WEIGHTS = RNG.integers(0, 4, N)
CASES = {
    "gaussian": ("gaussian", RNG.normal(ETA), {}),
    "se": ("gaussian", RNG.normal(ETA, SE), {"se": SE}),
    "student": ("student", ETA + RNG.standard_t(3, N), {}),
    "binary": ("binomial", RNG.binomial(1, expit(ETA)), {}),
    "trials": ("binomial", RNG.binomial(TRIALS, expit(ETA)), {"trials": TRIALS}),
    "poisson": ("poisson", RNG.poisson(EXPOSURE * np.exp(ETA)), {"exposure": EXPOSURE}),
    "negative_binomial": (
        "negative_binomial",
        RNG.poisson(EXPOSURE * np.exp(ETA) * RNG.gamma(4, 1 / 4, N)),
        {"exposure": EXPOSURE},
    ),
}
MODELS = {
    "EffectFusion": (bf.EffectFusion(**RUN), TABLE),
    "StructuredSparsity": (bf.StructuredSparsity(np.eye(4), **RUN), MATRIX),
    "HeterogeneousEffects": (bf.HeterogeneousEffects(treatment="d", by="site", **RUN), TABLE),
}
every_model = pytest.mark.parametrize("name", MODELS)
every_case = pytest.mark.parametrize("case", CASES)


def setting(name, case, **options):
    model, x = MODELS[name]
    family, y, sizes = CASES[case]
    return clone(model).set_params(family=family, **options), x, y, sizes


def scipy_law(case, eta, posterior):
    sigma = posterior["sigma"].item() if "sigma" in posterior else None
    if case == "student":
        return stats.t(posterior["noise_df"].item(), eta, sigma).logpdf
    if case in ("gaussian", "se"):
        return stats.norm(eta, SE if case == "se" else sigma).logpdf
    if case in ("binary", "trials"):
        return stats.binom(TRIALS if case == "trials" else 1, expit(eta)).logpmf
    mean = EXPOSURE * np.exp(eta)
    if case == "poisson":
        return stats.poisson(mean).logpmf
    r = 1 / posterior["dispersion"].item()
    return stats.nbinom(r, r / (r + mean)).logpmf


@every_model
@every_case
def test_predictions_intervals_loo_and_saving(name, case, tmp_path):
    model, x, y, sizes = setting(name, case, log_likelihood=True)
    fit = model.fit(x, y, **sizes)
    truth = {"binomial": expit(ETA), "gaussian": ETA, "student": ETA}.get(fit.family, np.exp(ETA))
    unexplained = np.mean((fit.predict(x) - truth) ** 2) / np.var(truth)
    assert unexplained < (1 if case == "binary" else 1 / 3)  # so few classes say little
    if case != "binary":
        band = fit.predict_interval(x, prob=0.8, **sizes)
        assert band.index.equals(ROWS)
        inside = np.mean((band["lower"] < y) & (y < band["upper"]))
        inside_or_on = np.mean((band["lower"] <= y) & (y <= band["upper"]))
        assert inside < 0.87 and inside_or_on > 0.73
        some = {key: value[5:7] for key, value in sizes.items()}
        np.testing.assert_allclose(fit.predict_interval(x[5:7], prob=0.8, **some), band[5:7])
    assert 2 < az.loo(fit.posterior_).p < 12

    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    assert_same(fit, back)
    np.testing.assert_array_equal(back.predict(x), fit.predict(x))
    longer = clone(model).set_params(draws=270, n_jobs=1).fit(x, y, **sizes)
    assert_same(back.set_params(n_jobs=1).resume(draws=20), longer)


@every_case
def test_the_pointwise_likelihood_and_the_deviance_are_scipys(case):
    model, x, y, sizes = setting("EffectFusion", case, log_likelihood=True, draws=10)
    fit = model.fit(x, y, WEIGHTS, **sizes)
    draw = fit.posterior_.isel(chain=1, draw=7)
    a, b, c, control, treated, slope = draw["posterior"]["coef"].values
    eta = draw["posterior"]["intercept"].item() + x["site"].map({"a": a, "b": b, "c": c})
    eta = (eta + np.where(x["d"], treated, control) + slope * x["x"]).to_numpy()
    expected = (WEIGHTS * scipy_law(case, eta, draw["posterior"])(y))[WEIGHTS > 0]
    np.testing.assert_allclose(draw["log_likelihood"]["y"], expected, atol=1e-8)
    assert draw["log_likelihood"]["row"].values.tolist() == ROWS[WEIGHTS > 0].tolist()
    np.testing.assert_allclose(draw["sample_stats"]["deviance"], -2 * expected.sum())


def moments(fit):
    posterior = fit.posterior_["posterior"]
    names = [name for name in ("coef", "sigma", "noise_df", "dispersion") if name in posterior]
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    draws = np.hstack([posterior[name].values.reshape(count, -1) for name in names])
    return np.c_[draws, np.abs(draws - draws.mean(axis=0))]


@pytest.mark.parametrize("name", ["EffectFusion", "StructuredSparsity"])
@every_case
def test_integer_weights_are_repeated_rows(name, case):
    model, x, y, sizes = setting(name, case, draws=800)
    weighted = moments(clone(model).fit(x, y, WEIGHTS, **sizes))
    at = np.repeat(np.arange(N), WEIGHTS)
    rows = {key: value[at] for key, value in sizes.items()}
    repeated = moments(clone(model).fit(x.iloc[at], y[at], **rows))
    if model.family == "gaussian":
        np.testing.assert_allclose(weighted, repeated, atol=1e-6)
    z = z_scores(weighted, repeated.mean(axis=0), batch_error(repeated))
    assert np.abs(z).max() < Z_LIMIT
    plain = moments(model.fit(x, y, **sizes))
    assert np.abs(z_scores(weighted, plain.mean(axis=0), batch_error(plain))).max() > Z_LIMIT


def test_weights_for_three_classes_are_repeated_rows():
    y = np.argmax(np.c_[0 * ETA, ETA, -ETA] + np.random.default_rng(1).gumbel(size=(N, 3)), axis=1)
    model, x, _, _ = setting("StructuredSparsity", "binary", draws=800)
    model.set_params(family="multinomial")
    at = np.repeat(np.arange(N), WEIGHTS)
    weighted = moments(clone(model).fit(x, y, WEIGHTS))
    repeated = moments(model.set_params(sampler="paper", thin=3).fit(x.iloc[at], y[at]))
    assert np.abs(z_scores(weighted, repeated.mean(axis=0), batch_error(repeated))).max() < Z_LIMIT


@pytest.mark.parametrize("case", ["trials", "poisson", "se"])
def test_unfused_fits_are_statsmodels(case):
    model, x, y, sizes = setting("EffectFusion", case, fusion="none", draws=1000)
    fit = model.fit(x, y, **sizes)
    design = sm.add_constant(MATRIX[["site_b", "site_c", "d", "x"]])
    peer = {
        "trials": lambda: sm.GLM(np.c_[y, TRIALS - y], design, sm.families.Binomial()).fit(),
        "poisson": lambda: sm.GLM(y, design, sm.families.Poisson(), exposure=EXPOSURE).fit(),
        "se": lambda: sm.GLM(y, design, var_weights=SE**-2).fit(scale=1.0),
    }[case]()
    effects = fit.effects().query("sd > 0")
    errors = peer.bse.to_numpy()[1:]
    assert np.abs((effects["mean"] - peer.params.to_numpy()[1:]) / errors).max() < 0.15
    np.testing.assert_allclose(effects["sd"], errors, rtol=0.1)


def changed(values, value):
    values = np.array(values, dtype=float)
    values[7] = value
    return values


@every_model
@pytest.mark.parametrize(
    ("case", "argument", "value"),
    [
        ("poisson", "y", -1),
        ("negative_binomial", "y", 0.5),
        ("poisson", "exposure", 0),
        ("poisson", "exposure", np.nan),
        ("trials", "y", 41),
        ("trials", "trials", 0),
        ("trials", "trials", 45.5),
        ("se", "se", -1),
        ("se", "se", 1e-9),
        ("student", "sample_weight", -1),
        ("binary", "sample_weight", np.inf),
        ("gaussian", "sample_weight", np.nan),
    ],
)
def test_a_bad_row_is_named(name, case, argument, value):
    model, x, y, sizes = setting(name, case)
    data = {"y": y, "sample_weight": np.ones(N), **sizes}
    data[argument] = changed(data[argument], value)
    with pytest.raises(ValueError, match=f"^{argument} .*row r7 "):
        model.fit(x, **data)


@every_model
def test_sizes_that_do_not_suit_the_family_or_the_rows(name):
    model, x, y, sizes = setting(name, "poisson")
    with pytest.raises(ValueError, match="trials needs family='binomial'"):
        model.fit(x, y, trials=100)
    with pytest.raises(ValueError, match="both exposure and se"):
        model.fit(x, y, exposure=1, se=1)
    with pytest.raises(ValueError, match=f"but exposure has {N - 1}"):
        model.fit(x, y, exposure=EXPOSURE[1:])
    with pytest.raises(ValueError, match="different indexes"):
        model.fit(x, y, exposure=pd.Series(EXPOSURE, ROWS)[::-1])


def test_a_fit_with_sizes_asks_for_them_again():
    model, x, y, sizes = setting("EffectFusion", "poisson")
    fit = model.fit(x, y, **sizes)
    for call in (lambda: fit.score(x, y), lambda: fit.refit(x, y), lambda: fit.predict_interval(x)):
        with pytest.raises(ValueError, match="needs exposure= too"):
            call()
    misfit = np.sum((y - EXPOSURE * fit.predict(x)) ** 2)
    assert fit.score(x, y, **sizes) == pytest.approx(1 - misfit / np.sum((y - y.mean()) ** 2))
    np.testing.assert_allclose(fit.refit(x, y, **sizes).coef_, fit.coef_, atol=0.03)


@every_model
def test_the_unit_of_exposure_changes_only_the_intercept(name):
    model, x, y, _ = setting(name, "poisson")
    in_years = clone(model).fit(x, y, exposure=EXPOSURE)
    in_seconds = model.fit(x, y, exposure=3e7 * EXPOSURE)
    np.testing.assert_allclose(3e7 * in_seconds.predict(x), in_years.predict(x), rtol=0.02)


def test_another_family_leaves_nothing_of_the_last():
    model, x, y, sizes = setting("EffectFusion", "negative_binomial")
    assert 0.15 < model.fit(x, y, **sizes).dispersion_ < 0.4
    model.set_params(family="student").fit(x, CASES["student"][1])
    assert 2 < model.noise_df_ < 8 and not hasattr(model, "dispersion_")
    assert len(model.predict_interval(x)) == N


def test_the_papers_sampler_refuses_what_the_paper_lacks():
    model, x, y, sizes = setting("EffectFusion", "poisson", sampler="paper")
    with pytest.raises(ValueError, match="published model"):
        model.fit(x, y, **sizes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["EffectFusion", "StructuredSparsity"])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("extreme", [9999, -1e9])
def test_a_logistic_slope_survives_an_extreme_x_that_agrees_with_it(name, standardize, extreme):
    model, x, _, _ = setting(name, "binary", standardize=standardize, draws=500, thin=2)
    y = np.random.default_rng(2).binomial(1, expit(2 * x["x"]))
    y[7] = extreme > 0
    without = clone(model).fit(x.drop("r7"), np.delete(y, 7))
    fit = model.fit(x.assign(x=changed(x["x"], extreme)), y)
    slope, expected = (np.ravel(each.coef_["x"])[0] for each in (fit, without))
    assert fit.converged_ and expected > 1.4 and abs(slope - expected) < 0.06


@pytest.mark.filterwarnings("ignore")
@every_model
@pytest.mark.parametrize("outlier", [30, -999, 2**31 - 1])
def test_students_family_ignores_outliers_of_any_size(name, outlier):
    model, x, y, _ = setting(name, "gaussian")
    model.set_params(family="student")
    clean = clone(model).fit(x, y).predict(x)
    spoilt = model.fit(x, np.where(np.arange(N) < 12, outlier, y)).predict(x)
    assert np.sqrt(np.mean((spoilt - clean) ** 2)) < 0.15 and 0.6 < model.sigma_ < 1.2


def test_a_distant_level_is_not_taken_for_outliers():
    model, x, y, _ = setting("EffectFusion", "student")
    x = x.assign(site=np.where(np.arange(N) < 15, "far", x["site"]))
    fit = model.fit(x, y + 1e4 * (x["site"] == "far"))
    assert abs(fit.coef_["site", "far"] - 1e4) < 1.5


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_huge_counts(family):
    steps = np.repeat([0, 2, -1, 3], 6)
    x = pd.DataFrame({"band": pd.Categorical(np.tile(np.arange(24), 4), ordered=True)})
    y = np.random.default_rng(0).poisson(1e8 * np.exp(np.tile(steps, 4)))
    fit = bf.EffectFusion(family=family, **RUN | {"chains": 4}).fit(x, y)
    np.testing.assert_allclose(fit.coef_, steps, atol=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_a_rate_without_data_stays_within_its_interval():
    model, x, y, sizes = setting("HeterogeneousEffects", "poisson", draws=1000)
    cells = model.fit(x.assign(d=x["d"] & (x["site"] != "c")), y, **sizes).cells_
    assert cells["borrowed"]["c"] and cells["effect"].between(cells["lower"], cells["upper"]).all()
    model, x, y, sizes = setting("EffectFusion", "poisson", unseen="prior", draws=1000)
    new = x[:1].assign(site="new")
    fit = model.fit(x, y, **sizes)
    assert fit.predict(new) < fit.predict_interval(new, exposure=1e4)["upper"].item() / 1e4


def test_arguments_that_would_be_paired_or_read_wrongly():
    model, x, y, _ = setting("EffectFusion", "gaussian")
    weights = pd.Series(WEIGHTS, ROWS)
    fit = model.fit(x, y, weights)
    assert f"240 rows count as {WEIGHTS.sum()}" in str(fit)
    with pytest.raises(ValueError, match="does not take se"):
        fit.predict_interval(x, se=0.1)
    with pytest.raises(ValueError, match="refit needs"):
        fit.refit(x, y)
    with pytest.raises(ValueError, match="X and sample_weight have different indexes"):
        fit.score(x, y, weights[::-1])
    with pytest.raises(ValueError, match="sample_weight and se have different indexes"):
        model.fit(MATRIX.to_numpy(), y, weights, se=pd.Series(SE, ROWS)[::-1])
    with pytest.raises(ValueError, match="not the name 'x'"):
        model.fit(x, y, se="x")
    with pytest.warns(UserWarning, match="divide relative weights by their mean"):
        model.fit(x, y, np.round(1000 * SE))
    fit = model.set_params(family="binomial").fit(x, np.where(y > 0, "yes", "no"))
    with pytest.raises(ValueError, match="the classes are"):
        fit.score(x, 1 * (y > 0))


def test_counts_may_be_off_by_rounding():
    model, x, y, sizes = setting("EffectFusion", "poisson")
    products = y / EXPOSURE * EXPOSURE
    assert (products != y).any()
    assert clone(model).fit(x, products, **sizes).coef_.equals(model.fit(x, y, **sizes).coef_)


def test_an_arm_without_events_is_named():
    model, x, y, sizes = setting("HeterogeneousEffects", "poisson")
    with pytest.raises(ValueError, match="only one outcome in the control arm"):
        model.fit(x, y * x["d"], **sizes)


@every_model
def test_students_collapse_on_tied_data_is_told(name):
    model, x, y, _ = setting(name, "gaussian")
    with pytest.warns(bf.ModelWarning, match="^Ties"):
        model.set_params(family="student").fit(x, np.where(y > 1.2, np.ceil(y), 0))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_code_among_small_counts_is_named(family):
    model, x, _, _ = setting("EffectFusion", family)
    y = np.random.default_rng(0).poisson(3 * np.exp(ETA))
    with pytest.warns(bf.ModelWarning, match=r"fill value.*r0 \(99\)"):
        model.fit(x, np.where(np.arange(N) % 20 == 0, 99, y))


def test_a_table_of_frequencies_passes_the_check():
    model, x, _, _ = setting("EffectFusion", "poisson")
    rows = pd.concat([x[["site", "d"]]] * 10)
    table = rows.assign(y=np.random.default_rng(0).poisson(1, 10 * N)).value_counts().reset_index()
    fit = model.fit(table[["site", "d"]], table["y"], table["count"])
    assert "fails" not in fit.check()["verdict"].tolist()


def test_one_precise_estimate_that_stands_alone_is_a_finding():
    model = bf.StructuredSparsity(bf.Structure.chain(8), **RUN)
    fit = model.fit(np.eye(8), [10, 10.01, 50, 50.02, 50.01, 90, 90, 200], se=0.02)
    assert "fails" not in fit.check()["verdict"].tolist() and abs(fit.coef_[-1] - 200) < 0.1
