"""EffectFusion as a user meets it."""

import warnings

import arviz_stats as az
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.model_selection import cross_val_score

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayesfusion.ConvergenceWarning")
RNG = np.random.default_rng(0)
N = 600
DF = pd.DataFrame(
    {
        "town": RNG.choice(list("abcdef"), N),
        "size": pd.Categorical.from_codes(RNG.integers(4, size=N), ["S", "M", "L", "XL"], True),
        "flag": RNG.random(N) < 0.5,
        "age": RNG.normal(40, 10, N),
        "noise": RNG.normal(size=N),
    }
)
TOWN = {"a": 0, "b": 2, "c": 0, "d": 2, "e": -2, "f": 0}
MEAN = DF["town"].map(TOWN) + np.array([0, 0, 2, 2])[DF["size"].cat.codes] + 0.1 * DF["age"]
Y = MEAN + RNG.normal(size=N)
GROUPS = {
    "town": [["a", "c", "f"], ["b", "d"], ["e"]],
    "size": [["S", "M"], ["L", "XL"]],
    "flag": [[False, True]],
}


def model(**options):
    return bf.EffectFusion(**{"progress": False, "random_state": 0, "draws": 500} | options)


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_groups_effects_and_predictions(sampler):
    fit = model(sampler=sampler).fit(DF, Y)
    assert fit.groups_ == GROUPS and fit.selected_ == ["town", "size", "age"]
    np.testing.assert_allclose(fit.coef_["town"], list(TOWN.values()), atol=0.3)
    assert fit.coef_["town", "a"] == 0 and abs(fit.coef_["age", ""] - 0.1) < 0.015
    np.testing.assert_allclose(fit.predict(DF[DF.columns[::-1]]), MEAN, atol=0.45)
    band = fit.predict_interval(DF, prob=0.9)
    assert abs(Y.between(band["lower"], band["upper"]).mean() - 0.9) < 0.04
    effects = fit.effects(0.99)
    assert pd.Series(TOWN).between(*effects.loc["town", ["lower", "upper"]].T.to_numpy()).all()
    assert fit.transform(DF)["size"].cat.categories.tolist() == ["S + M", "L + XL"]
    fit.plot().figure.canvas.draw()
    fit.plot_fusion("town").figure.canvas.draw()


def test_refit_full_model_and_criteria():
    fit = model(log_likelihood=True).fit(DF, Y)
    refit, full = fit.refit(DF, Y), model(fusion="none").fit(DF, Y)
    dummies = pd.get_dummies(DF, drop_first=True).astype(float).assign(one=1)
    np.testing.assert_allclose(
        full.predict(DF), dummies @ np.linalg.lstsq(dummies, Y)[0], atol=0.03
    )
    assert refit.coef_["town", "b"] == refit.coef_["town", "d"] and refit.coef_["noise", ""] == 0
    assert refit.dic_ < full.dic_ and abs(fit.dic_ + 2 * az.loo(fit.posterior_).elpd) < 3


def test_the_baseline_does_not_matter():
    other = DF.assign(town=pd.Categorical(DF["town"], list("efdcba")))
    plain, moved = (model(draws=2000).fit(df, Y).fusion_prob_["town"] for df in (DF, other))
    np.testing.assert_allclose(moved.loc[plain.index, plain.columns], plain, atol=0.03)


@pytest.mark.parametrize(
    "options", [{}, {"sampler": "paper"}, {"sampler": "paper", "restriction": "soft"}]
)
def test_a_graph_restricts_fusion(options):
    graph = nx.Graph([("a", "c"), ("c", "b"), ("b", "d"), ("d", "c"), ("e", "f")])
    fit = model(fusion={"town": graph}, **options).fit(DF, Y)
    assert fit.groups_["town"] == [["a", "c"], ["b", "d"], ["e"], ["f"]]


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_binary_response(sampler):
    y = np.where(np.random.default_rng(1).random(N) < expit(MEAN - 5), "yes", "no")
    fit = model(family="binomial", sampler=sampler).fit(DF, y)
    assert fit.classes_.tolist() == ["no", "yes"] and fit.groups_["size"] == GROUPS["size"]
    assert np.abs(fit.predict_proba(DF)[:, 1] - expit(MEAN - 5)).mean() < 0.06
    np.testing.assert_array_equal(fit.predict(DF), fit.predict_proba(DF)[:, 1])
    assert fit.plot(column="size").get_xlabel().startswith("log odds")


def test_separation_is_named_and_bounded():
    y = (RNG.random(N) < 0.5) | (DF["town"] == "e")
    with pytest.warns(UserWarning, match=r"Separation.*\['e'\].*'town'"):
        fit = model(family="binomial").fit(DF[["town"]], y)
    assert 3 < fit.coef_["town", "e"] < 15


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_rare_empty_and_single_levels(sampler):
    town = pd.Categorical(["once", *DF["town"][1:]], ["empty", *"abcdef", "once"])
    with pytest.warns(UserWarning, match="no rows at .'empty'"):
        fit = model(sampler=sampler).fit(DF.assign(town=town, same="x", one=1.0), Y)
    effects = fit.effects(0.99).loc["town"]
    assert effects.loc["a", "sd"] == 0 and effects.loc["empty", "sd"] > effects.loc["b", "sd"]
    assert fit.groups_["same"] == [["x"]] and not {"same", "one"} & set(fit.selected_)


def test_confounded_factors_share_the_credit():
    twins = DF.assign(copy=DF["town"].str.upper())
    with pytest.warns(UserWarning, match="confounded"):
        fit = model(draws=1000).fit(twins, Y)
    np.testing.assert_allclose(fit.predict(twins), MEAN, atol=0.45)
    assert abs(fit.inclusion_prob_["town"] - fit.inclusion_prob_["copy"]) < 0.3


def test_unseen_levels():
    new = DF[:2].assign(town=["a", "zzz"])
    fit = model().fit(DF, Y)
    with pytest.raises(ValueError, match="'town'.*'zzz'"):
        fit.predict(new)
    width = fit.set_params(unseen="prior").predict_interval(new).diff(axis=1)["upper"]
    assert width[1] > 1.3 * width[0] and np.isfinite(fit.predict(new)).all()


def test_missing_values():
    gappy = DF.assign(size=DF["size"].mask(DF.index < 40))
    with pytest.raises(ValueError, match="'size'.* 40 row"):
        model().fit(gappy, Y)
    fit = model(missing="level").fit(gappy, Y)
    assert fit.coef_["size"].index[-1] == "(missing)" and np.isfinite(fit.predict(gappy)).all()
    with pytest.raises(ValueError, match="'age' has 1 missing"):
        model(missing="level").fit(DF.assign(age=DF["age"].shift()), Y)


@pytest.mark.parametrize("options", [{}, {"sampler": "paper"}, {"fit_intercept": False}])
def test_results_follow_the_units(options):
    plain = model(**options).fit(DF, Y)
    moved = model(**options).fit(DF.assign(age=1e6 * DF["age"]), 1e-9 * Y)
    np.testing.assert_allclose(
        1e9 * moved.predict(DF.assign(age=1e6 * DF["age"])), plain.predict(DF), atol=0.05
    )


def test_noiseless_and_constant_responses():
    fit = model().fit(DF, MEAN + 1e9)
    assert fit.groups_ == GROUPS
    np.testing.assert_allclose(fit.predict(DF) - 1e9, MEAN, atol=1e-3)
    assert model().fit(DF, np.ones(N)).selected_ == []


def test_cross_validation():
    assert cross_val_score(model(), DF, Y, cv=2).min() > 0.7


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"family": "gamma"}, "family"),
        ({"family": "binomial"}, "classes"),
        ({"nominal": ["twon"]}, "twon"),
        ({"fusion": {"twon": "none"}}, "twon"),
        ({"fusion": {"town": nx.path_graph("abcdeg")}}, "'g'.*'f'"),
        ({"fusion": "some"}, "fusion"),
        ({"prior": bf.SpikeSlab()}, "sampler='paper'"),
        ({"unseen": "ignore"}, "unseen"),
    ],
)
def test_bad_options_are_named(option, message):
    with pytest.raises(ValueError, match=message):
        model(**option).fit(DF, Y)


def test_a_graph_without_names_is_not_matched_to_sorted_levels_in_silence():
    towns = ["Wels", "Graz", "Linz", "Steyr"]
    road = np.eye(4, k=1) + np.eye(4, k=-1)
    y = np.random.default_rng(0).normal(np.tile([0, 0, 3, 3], 20))
    model = bf.EffectFusion(fusion={"town": road}, progress=False, random_state=0)
    with pytest.warns(UserWarning, match="'town' has no names"):
        model.fit(pd.DataFrame({"town": towns * 20}), y)
    with warnings.catch_warnings(action="error"):
        model.fit(pd.DataFrame({"town": pd.Categorical(towns * 20, towns)}), y)
    assert model.groups_["town"] == [["Wels", "Graz"], ["Linz", "Steyr"]]
