"""What EffectFusion reports: its groups, its baselines, and its plots of many levels."""

import datetime
import shutil
from itertools import pairwise
from unittest import mock

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from fixtures import path_of
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import bayesfusion as bf
from bayesfusion._data.factors import Term
from bayesfusion._models.effects.labels import Shown
from bayesfusion._models.effects.plots import plot_effects, plot_fusion_heatmap
from bayesfusion._models.effects.results import group_names
from bayesfusion._partitions.by_effects import group_by_effects
from bayesfusion._storage.format import read, write

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayesfusion.ConvergenceWarning")


def model(**options):
    short = {"draws": 150, "warmup": 100, "chains": 2, "thin": 1, "n_jobs": 1}
    return bf.EffectFusion(**short | {"progress": False, "random_state": 0} | options)


def one_factor(effects, rows, levels=None):
    codes = np.repeat(np.arange(len(effects)), rows)
    frame = pd.DataFrame({"f": pd.Categorical.from_codes(codes, levels or range(len(effects)))})
    return frame, np.random.default_rng(0).normal(np.take(effects, codes))


def group_counts(fit):
    return [len(set(draw)) for draw in np.vstack(fit.posterior_["sample_stats"]["labels"].values)]


@pytest.fixture(scope="module")
def many():
    """150 levels with effects all along a range, and one of eight rows far beyond it."""
    rng = np.random.default_rng(1)
    effects = np.r_[rng.uniform(-1, 1, 149), 3.5]
    rows = np.r_[100, rng.integers(5, 100, 148), 8]
    frame, y = one_factor(effects, rows, [f"shop {k:03}" for k in range(150)])
    return model().fit(frame, y), frame, y, np.repeat(effects, rows)


# The groups


def test_groups_look_like_the_draws_and_predict_like_their_average(many):
    fit, frame, y, truth = many
    least, most = np.quantile(group_counts(fit), [0.025, 0.975], method="nearest")
    assert least <= len(fit.groups_["f"]) <= most and ["shop 149"] in fit.groups_["f"]
    averaged, refitted = (
        1 + np.mean((one.predict(frame) - truth) ** 2) for one in (fit, fit.refit(frame, y))
    )
    assert refitted < 1.015 * averaged
    sure = fit.membership_prob_
    assert sure.index.equals(fit.coef_.index) and sure["f", "shop 149"] > 0.9 > sure.median()


def test_the_same_draws_can_be_grouped_by_binders_rule(many, tmp_path):
    many[0].save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc").set_params(grouping="binder").resume()
    assert fit.coef_.equals(many[0].coef_) and len(fit.groups_["f"]) > max(group_counts(fit))
    assert "Lowest, at" in fit._findings()[1].loc["f", "groups"]


def test_doubtful_levels_make_no_group_of_their_own():
    truth = np.arange(80) % 2
    rows = np.repeat([100, 2], 40)
    fit = model().fit(*one_factor(truth, rows))
    sure = fit.membership_prob_.to_numpy()
    assert np.array_equal(fit.effects()["group"][:40], truth[:40]) and len(fit.groups_["f"]) == 2
    assert sure[:40].min() > 0.9 and sure[40:].mean() < 0.85


def test_an_outlying_level_is_kept_apart_though_a_cut_in_the_bulk_would_gain_more():
    labels = np.where(np.arange(200)[:, None] % 2, [0, 1, 1, 2], [0, 0, 1, 2])
    effects = np.array([0, 0.5, 1, 3]) + np.random.default_rng(0).normal(0, 0.2, (200, 4))
    weight = np.array([1e4, 1e4, 1e4, 1])
    groups = group_by_effects(labels, effects, weight, ~np.eye(4, dtype=bool))
    assert groups.max() == 2 and groups[2] != groups[3]


def test_the_number_of_groups_stays_in_range_whatever_the_effects():
    labels = np.tile([0, 0, 1, 1], (5, 1))
    effects = np.tile([0.0, 1, 5, 6], (5, 1))
    assert group_by_effects(labels, effects, np.ones(4), np.ones((4, 4), bool)).max() == 1


@pytest.mark.parametrize(
    "graph", [nx.path_graph(16), nx.star_graph(15), nx.circular_ladder_graph(8), nx.empty_graph(16)]
)
def test_groups_stay_connected(graph):
    graph = graph.copy()
    graph.add_edge(0, 1)
    fit = model(fusion={"f": graph}).fit(*one_factor(np.sin(np.arange(16)), 15))
    assert all(nx.is_connected(graph.subgraph(group)) for group in fit.groups_["f"])
    assert min(group_counts(fit)) <= len(fit.groups_["f"]) <= max(group_counts(fit))


@pytest.mark.parametrize(("grouping", "by_effects"), [("auto", False), ("effects", True)])
def test_the_papers_sampler_uses_binders_rule_unless_told_otherwise(grouping, by_effects):
    name = "bayesfusion._models.effects.grouping.group_by_effects"
    with mock.patch(name, wraps=group_by_effects) as rule:
        fit = model(sampler="paper", ordinal="f", grouping=grouping).fit(*REGIONS)
    assert rule.called == by_effects and fit.groups_["f"] == [["a", "b"], ["c", "d"], ["e"]]


def test_membership_of_two_levels_and_of_continuous_columns():
    frame, y = one_factor([0, 0.45], [40, 60])
    rng = np.random.default_rng(1)
    frame = frame.assign(strong=y + rng.normal(0, 3, 100), noise=rng.normal(size=100))
    fit = model().fit(frame, y)
    apart = fit.inclusion_prob_
    reported = np.where(apart.index.isin(fit.selected_), apart, 1 - apart)
    assert 0 < apart["f"] < 1 and "noise" not in fit.selected_
    np.testing.assert_allclose(fit.membership_prob_, [reported[0], 1, *reported[1:]])
    assert not hasattr(model(), "membership_prob_")
    with pytest.raises(NotFittedError):
        model().plot()


def test_cells_are_named_plainly_and_alike_after_saving(tmp_path):
    cells = [(number, pd.Interval(0, 5)) for number in np.arange(3)]
    frame, y = one_factor([0, 0, 5], 40)
    frame["f"] = [cell for cell in cells for _ in range(40)]
    fit = model().fit(frame, y)
    fit.save(tmp_path / "cells.nc")
    for each in fit, bf.load(tmp_path / "cells.nc"):
        assert each.transform(frame)["f"][0] == "(0, (0, 5]) + (1, (0, 5])"
        assert "(0, (0, 5]) + (1, (0, 5]) | (2, (0, 5])" in str(each)
    assert fit.plot(column="f").get_yticklabels()[-1].get_text() == "(2, (0, 5])"
    plt.close("all")


def test_long_merged_names_are_shortened_and_differ(many):
    fit, frame, *_ = many
    names = fit.transform(frame)["f"].cat.categories
    assert len(names) == len(fit.groups_["f"]) and names.str.len().max() <= 80
    assert names.str.endswith(" more").any() and "150 levels in" in str(fit)
    term = Term("f", "nominal", pd.Index(["a", "b", "a + b"]))
    assert group_names(term, np.array([0, 0, 1]), np.ones(3), 80) == ["a + b (2)", "a + b"]


@pytest.mark.parametrize("number", [1, 3])
def test_an_older_file_keeps_its_groups_and_gains_their_probabilities(number, monkeypatch):
    monkeypatch.setattr("bayesfusion._models.effects.estimator.LONGEST_NAME", 1)
    fit = bf.load(path_of("EffectFusion-doubtful", number))
    assert (fit.grouping, fit.baseline) == ("binder", None)
    assert fit.membership_prob_.index.equals(fit.coef_.index)
    assert fit.membership_prob_.between(0, 1).all() and fit.membership_prob_.min() < 0.9
    names = fit.transform(fit._recipe.data["X"])["shop"].cat.categories
    assert [str(name).count("+") + 1 for name in names] == list(map(len, fit.groups_["shop"]))


@pytest.mark.filterwarnings("ignore")
def test_a_script_goes_on_from_an_older_checkpoint(tmp_path):
    source = shutil.copy(path_of("EffectFusion-doubtful", 3), tmp_path)
    old = bf.load(source)
    write(tmp_path / "run.nc", read(source)._replace(is_checkpoint=True), old.posterior_)
    again = clone(old).set_params(grouping="auto", checkpoint=tmp_path / "run.nc")
    assert again.fit(**old._recipe.data).groups_ == old.groups_


# Baselines

REGIONS = one_factor([0, 0, 1, 1, 2], [60, 80, 200, 70, 90], list("abcde"))


def test_the_baseline_changes_only_what_effects_are_measured_against(many):
    plain, frame, y, _ = many
    moved = model(baseline={"f": "shop 149"}).fit(frame, y)
    assert moved.groups_ == plain.groups_
    np.testing.assert_allclose(moved.coef_, plain.coef_ - plain.coef_.iloc[-1], atol=1e-9)
    np.testing.assert_allclose(moved.predict(frame), plain.predict(frame), atol=1e-9)
    np.testing.assert_allclose(moved.membership_prob_, plain.membership_prob_)


@pytest.mark.parametrize("sampler", ["collapsed", "paper"])
def test_the_baseline_is_the_hub_of_selection(sampler):
    fit = model(fusion="selection", baseline="commonest", sampler=sampler).fit(*REGIONS)
    assert fit.groups_["f"] == [["a"], ["b"], ["c", "d"], ["e"]]
    for one in fit, fit.refit(*REGIONS):
        assert one.effects().loc[("f", "c"), ["mean", "sd"]].tolist() == [0, 0]


def test_the_commonest_level_counts_weights_and_a_level_may_have_that_name():
    frame, y = REGIONS
    weights = np.where(frame["f"] == "e", 3, 1)
    assert model(baseline={"f": "commonest"}).fit(frame, y, weights).coef_["f", "e"] == 0
    renamed = frame.assign(f=frame["f"].cat.rename_categories({"e": "commonest"}))
    assert model(baseline={"f": "commonest"}).fit(renamed, y).coef_["f", "commonest"] == 0


@pytest.mark.parametrize(
    ("levels", "chosen"),
    [
        ([False, True], np.True_),
        ([("a", 1), ("b", 2)], ("b", 2)),
        (pd.interval_range(0, 2).tolist(), pd.Interval(1, 2)),
        (pd.date_range("2020", periods=2).tolist(), np.datetime64("2020-01-02", "ns")),
        ([datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)], datetime.date(2020, 1, 2)),
    ],
)
def test_any_label_can_be_the_baseline_of_a_saved_fit(levels, chosen, tmp_path):
    kind = pd.Index(levels, dtype=object, tupleize_cols=False)
    frame = pd.DataFrame({"f": pd.Categorical.from_codes(np.arange(40) % 2, kind)})
    y = np.random.default_rng(0).normal(5 * (np.arange(40) % 2))
    clone(model(baseline={"f": chosen}, draws=10)).fit(frame, y).save(tmp_path / "fit.nc")
    coef = bf.load(tmp_path / "fit.nc").resume(draws=2).coef_
    assert coef.iloc[1] == 0 and coef.iloc[0] < -4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "a"}, "dict from column to level"),
        ({"baseline": {"g": "a"}}, "'g', which is not a column"),
        ({"baseline": {"f": "A"}}, "'f' is 'A'.*Did you mean 'a'"),
        ({"baseline": {"f": ["a"]}}, "not one of its levels"),
        ({"baseline": {"x": 0}}, "'x', which is continuous"),
        ({"baseline": {"f": "empty"}}, "'empty', which has no rows"),
        ({"baseline": "commonest", "fit_intercept": False}, "fit_intercept=True"),
        ({"grouping": "vi"}, "grouping"),
    ],
)
def test_bad_choices_are_named(options, message):
    frame, y = REGIONS
    frame = frame.assign(f=frame["f"].cat.add_categories("empty"), x=np.sin(y))
    with pytest.raises(ValueError, match=message):
        model(**options).fit(frame, y)


def test_a_poor_baseline_is_named_and_not_plotted_against():
    frame, y = one_factor([0, 0, 0.5, 1, 1.5], [1, 300, 400, 300, 300], list("abcde"))
    with pytest.warns(UserWarning, match="'f'.*'a'.* 1 row.*'c'.*baseline={'f': 'commonest'}"):
        fit = model().fit(frame, y)
    assert fit.coef_["f", "a"] == 0
    assert "poorly" in str(fit) and "poorly" in fit._repr_html_()
    ax = fit.plot(column="f")
    assert "◆ c" in labels_of(ax) and "commonest level (f = c)" in caption_of(ax)
    widths = sorted(np.ptp(line[:, 0]) for line in ax.collections[1].get_segments())
    assert widths[0] == 0 and widths[-2] < 0.4

    chosen = model(baseline={"f": "a"}).fit(frame, y)
    assert "poorly" not in str(chosen) and "◆ a" in labels_of(chosen.plot(column="f"))


def test_without_an_intercept_no_baseline_is_marked():
    ax = model(fit_intercept=False).fit(*REGIONS).plot()
    assert "baseline" not in ax.get_xlabel() + caption_of(ax)


# Plots


def labels_of(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def caption_of(ax):
    return " ".join(ax.texts[0].get_text().split())


def shown(m, kind, n_groups=12):
    mean = np.linspace(0, 1, m)
    table = pd.DataFrame({"mean": mean, "lower": mean - 0.1, "upper": mean + 0.1})
    table = table.assign(group=np.arange(m) * n_groups // m, sure=0.7, weight=1.0)
    names = [f"Operators of machines of kind {k}, not elsewhere classified" for k in range(m)]
    return Shown(Term("job", kind, pd.Index(names)), table, m // 3, False, True)


def assert_readable(ax):
    """The labels differ and stand apart, and nothing runs off the figure."""
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(lower.y1 <= upper.y0 + 1 for upper, lower in pairwise(boxes))
    assert len(set(labels_of(ax))) == len(boxes) > 2
    filled = ax.get_tightbbox()
    assert (filled.min >= -1).all() and (filled.max <= ax.figure.bbox.max + 1).all()


def test_every_level_is_named_if_there_is_room():
    ax = plot_effects(None, [shown(70, "nominal")], "effect", named=False)
    assert len(labels_of(ax)) == 70 and "effects()" not in caption_of(ax)
    assert_readable(ax)


@pytest.mark.parametrize(
    ("m", "kind", "n_groups", "layout"),
    [(150, "ordinal", 12, None), (1100, "nominal", 12, "constrained"), (500, "nominal", 400, None)],
)
def test_a_plot_on_small_axes_says_what_it_leaves_out(m, kind, n_groups, layout):
    term = shown(m, kind, n_groups)
    ax = plot_effects(plt.figure(layout=layout).gca(), [term], "effect", named=True)
    assert len(ax.collections[1].get_segments()) == m
    heatmap = plot_fusion_heatmap(plt.figure(layout=layout).gca(), term, np.eye(m))
    for axes, remedy in (ax, "effects()"), (heatmap, "fusion_prob_"):
        assert all(words in caption_of(axes) for words in (f"{m:,} levels", remedy, "baseline"))
        assert_readable(axes)


@pytest.mark.parametrize("nearly", [0, 1e-3])
def test_one_of_several_copies_of_a_column_keeps_the_effect(nearly):
    rng = np.random.default_rng(0)
    length = rng.normal(size=200)
    copies = length[:, None] * [1, 2.54, -3, 0.1, 12] + nearly * rng.normal(size=(200, 5))
    frame = pd.DataFrame(copies, columns=list("abcde")).assign(noise=rng.normal(size=200))
    y = rng.normal(2 * length)
    fit = model(draws=1000).fit(frame, y)
    assert fit.inclusion_prob_.max() < 0.5
    (kept,) = fit.selected_
    assert fit.membership_prob_[kept].item() == fit.inclusion_prob_[kept]
    assert fit.refit(frame, y).score(frame, y) > 0.99 * fit.score(frame, y)


def test_columns_without_an_effect_do_not_stand_in_for_each_other():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 1)) + 0.3 * rng.normal(size=(40, 30)))
    fit = model(c=0).fit(frame.add_prefix("x"), rng.normal(size=40))
    likely = fit.inclusion_prob_ > 0.5
    assert fit.inclusion_prob_[~likely].sum() > 1
    assert fit.selected_ == likely.index[likely].tolist()
