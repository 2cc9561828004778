"""`print(fit)` and Jupyter say what was found, of what, and whether to trust it."""

import html
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from fixtures import ALL, SAVED, oldest_with_results
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr

import bayesfusion as bf
from bayesfusion._inference.display import Displayed, Report, as_text

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"draws": 10, "warmup": 10, "chains": 1, "progress": False, "random_state": 0}
rng = np.random.default_rng(0)
TRIAL = pd.DataFrame({"arm": ["placebo", "drug"] * 60, "site": np.repeat(list("abc"), 40)})
FATE = rng.choice(["died", "survived"], 120)
COUNTS = rng.poisson(3, 120)


def assert_short(text):
    lines = text.splitlines()
    widths = [sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in line) for line in lines]
    assert max(widths) <= 100 and len(lines) <= 60, text


def assert_shown(fit, *phrases):
    for shown in str(fit), html.unescape(fit._repr_html_()):
        for phrase in phrases:
            assert phrase in " ".join(shown.split())


def regressions(**options):
    """Each regression with a family, and its X."""
    yield bf.EffectFusion(**options, **SHORT), TRIAL
    yield bf.StructuredSparsity(np.eye(2), **options, **SHORT), rng.normal(size=(120, 2))
    yield (
        bf.HeterogeneousEffects(treatment="arm", by="site", treated="drug", **options, **SHORT),
        TRIAL,
    )


@pytest.mark.parametrize("name", ALL)
def test_every_estimator_prints_its_findings_and_keeps_its_repr(name):
    model = clone(ALL[name][0])
    assert str(model) == repr(model) == BaseEstimator.__repr__(model)
    fit = bf.load(oldest_with_results(name))
    assert repr(fit) == BaseEstimator.__repr__(fit)
    assert_short(str(fit))
    assert_shown(fit, type(fit).__name__, fit._findings()[0])
    if hasattr(fit, "posterior_"):
        has_learned_noise = hasattr(fit, "autocorrelation_")
        assert_shown(fit, "NOT CONVERGED", "The noise is " if has_learned_noise else "Family: ")


def test_pipelines_and_searches_print_as_they_did(monkeypatch):
    x, y = ALL["StructuredSparsity-em"][1]
    model = clone(ALL["StructuredSparsity-em"][0])
    fits = make_pipeline(model).fit(x, y), GridSearchCV(model, {"penalty": [1.0]}, cv=2).fit(x, y)

    def shown():
        pages = [re.sub(r"id-\d+", "", estimator_html_repr(fit)) for fit in fits]
        return [str(fit) for fit in fits], pages

    ours = shown()
    monkeypatch.setattr(Displayed, "__str__", BaseEstimator.__repr__)
    assert shown() == ours


def test_the_modelled_class_is_named_in_reports_and_plots():
    for model, x in regressions(family="binomial"):
        fit = model.fit(x, FATE).set_params(family="gaussian")
        assert_shown(fit, "Family: binomial.", "of 'survived'")
        ax = fit.plot()
        assert "of 'survived'" in ax.get_xlabel() + ax.get_ylabel()
    assert "log odds of 'survived' versus 'died'" in fit.plot_path().get_ylabel()
    several = bf.load(SAVED / "StructuredSparsity-multinomial.format2.nc")
    assert_shown(several, f"log odds of each class versus '{several.classes_[0]}'")


@pytest.mark.parametrize(
    ("family", "sizes", "phrases"),
    [
        (
            "student",
            {},
            ["the units of y", "sigma_ = {0.sigma_:.4g} and noise_df_ = {0.noise_df_:.4g}"],
        ),
        ("gaussian", {"se": 2.0}, ["with known standard errors"]),
        ("binomial", {"trials": 20}, ["of a success"]),
        (
            "negative_binomial",
            {"exposure": 2.0},
            ["rate per unit of exposure", "dispersion_ = {0.dispersion_:.4g}"],
        ),
    ],
)
def test_the_family_and_the_unit_are_named(family, sizes, phrases):
    model, x = next(regressions(family=family))
    fit = model.fit(x, COUNTS, **sizes)
    assert_shown(fit, f"Family: {family}", *(phrase.format(fit) for phrase in phrases))


def test_both_arms_are_named_though_the_column_has_other_levels(tmp_path):
    arms = pd.Categorical(TRIAL["arm"], ["high dose", "placebo", "drug"])
    model = bf.HeterogeneousEffects(treatment="arm", by="site", treated="drug", method="em")
    model.fit(TRIAL.assign(arm=arms), rng.normal(size=120)).save(tmp_path / "fit.nc")
    for fit in model, bf.load(tmp_path / "fit.nc"):
        assert_shown(fit, "arm = 'drug' (treated) against 'placebo' (control)", "Posterior mode")
    earlier = bf.load(SAVED / "HeterogeneousEffects.format2.nc")
    assert_shown(earlier, "d = True (treated) against False (control)")


class Checked(bf.L1Fusion):
    verdicts = ("holds", "holds", "holds")

    def check(self):
        names = ["outliers", "variance", "independence"]
        words = {"finding": [f"<{name}> seen" for name in names], "remedy": ["a", "b", "c"]}
        return pd.DataFrame({"verdict": self.verdicts, **words}, names)


def test_the_check_takes_one_line_unless_it_finds_a_fault():
    fit = Checked().fit([0, 0, 5, 5])
    assert str(fit).splitlines()[-1] == "Model check: every assumption holds (3 tested)."
    fit.verdicts = ("doubtful", "holds", "fails")
    assert_shown(
        fit,
        "independence FAILS: <independence> seen. Remedy: c.",
        "outliers is doubtful: <outliers> seen. Remedy: a.",
    )
    assert "variance" not in str(fit) and "<outliers>" not in fit._repr_html_()


def test_large_fits_stay_short():
    fit = bf.L1Fusion(penalty=0.1).fit(rng.normal(size=10**6))
    assert_short(str(fit))
    assert_shown(fit, f"20 of {len(fit.changepoints_) + 1:,} rows", "999999")
    assert len(fit._repr_html_()) < 10_000
    shops = pd.DataFrame({"shop": [f"shop {k % 500}" for k in range(1500)]})
    assert_short(str(bf.EffectFusion(**SHORT).fit(shops, rng.normal(size=1500))))


@pytest.mark.parametrize(
    "name", ["x" * 300, "東京" * 150, "a\nb\x1b[2J " * 50], ids=["long", "wide", "control"]
)
def test_awkward_names_stay_within_the_width(name):
    index = pd.MultiIndex.from_product([[name], [name, None]], names=[name, None])
    table = pd.DataFrame([[name, 1.5, name, None]] * 2, index, [name, name, ("a", 1), 7])
    text = as_text(Report("Model", name, [name], table, [], ["Model check:", name]))
    assert_short(text)
    assert "\x1b" not in text
