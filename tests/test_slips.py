"""Slips in order, coding and cells get the right answer or a message, and good input gets none."""

import ast
import inspect
import re
import warnings
from contextlib import contextmanager
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from keeping import assert_same
from reach import ROOT, Project
from scipy.special import expit

import bayesfusion as bf
from bayesfusion._data.codes import Outcome, doubtful_codes
from bayesfusion._data.factors import encode, read_terms
from bayesfusion._models.structured.cells import read_experiment

CHAINS = {"draws": 20, "warmup": 0, "chains": 1, "thin": 1, "progress": False, "random_state": 0}
MODE = {"method": "em", "weights": None, "penalties": [1.0]}
rng = np.random.default_rng


@contextmanager
def messages():
    """The warnings and the error that the user sees, but for those on chains and model."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield said
        except ValueError as error:
            said.append(str(error))
    ours = [w for w in caught if w.category in (UserWarning, RuntimeWarning)]
    assert {w.filename for w in ours} <= {__file__}
    said[:0] = [str(w.message) for w in ours]


def told(model, *data, **named):
    with messages() as said:
        model.fit(*data, **named)
    return "\n".join(said)


# ---- The order of a series

N = 120
STEP = rng(0).normal(np.repeat([0.0, 6.0], [45, 75]))
DAYS = pd.date_range("2023-01-01", periods=N)
MONTHS = pd.date_range("2001-01-01", periods=N, freq="MS")
HOURS = pd.date_range("2023-03-24", periods=N, freq="h", tz="Europe/Paris")
SHUFFLE = rng(1).permutation(N)
BACKWARDS = np.arange(N)[::-1]
MOVES = {"shuffled": SHUFFLE, "reversed": BACKWARDS, "rotated": np.roll(np.arange(N), 30)}


def levels(*arrays, names=None):
    return pd.MultiIndex.from_arrays([np.asarray(array) for array in arrays], names=names)


TIMES = {
    "dates": DAYS,
    "zoned": HOURS,
    "arrow": DAYS.astype("timestamp[ms][pyarrow]"),
    "periods": MONTHS.to_period("M"),
    "durations": DAYS - DAYS[0],
    "date objects": pd.Index(DAYS.date),
    "datetime objects": pd.Index(DAYS.to_pydatetime(), dtype=object),
    "categorical dates": pd.CategoricalIndex(DAYS),
    "intervals": pd.interval_range(DAYS[0], periods=N),
    "with offsets": HOURS.map(pd.Timestamp.isoformat),
    "quarters": pd.period_range("1990Q1", periods=N, freq="Q").astype(str),
    "weeks": pd.date_range("2020-01-06", periods=N, freq="7D").strftime("%G-W%V"),
    "seasons": pd.Index([f"{year}/{(year + 1) % 100:02d}" for year in range(1930, 1930 + N)]),
    "years": pd.Index(range(1900, 1900 + N), name="Year"),
    "years as text": pd.Index(range(1900, 1900 + N), name="year").astype(str),
    "decimal years": pd.Index(1990 + np.arange(N) / 12, name="year"),
    "dates as numbers": DAYS.strftime("%Y%m%d").astype(int).rename("date"),
    "year, month": levels(MONTHS.year, MONTHS.month, names=["year", "month"]),
    "month's name, year": levels(MONTHS.month_name(), MONTHS.year, names=["month", "year"]),
    "day, month, year": levels(DAYS.day, DAYS.month, DAYS.year, names=["day", "month", "year"]),
    "date, hour": levels(
        HOURS.tz_convert("UTC").date, HOURS.tz_convert("UTC").hour, names=["d", "hour"]
    ),
    "one shop": levels(["a"] * N, DAYS),
    **{f: DAYS.strftime(f) for f in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d")},
    **{f: DAYS.strftime(f) for f in (" %d %b %Y ", "%A, %B %d, %Y", "%d%b%Y")},
    **{f: MONTHS.strftime(f) for f in ("%Y-%m", "%B %Y", "%m/%Y", "%YM%m")},
    "12-hour clock": pd.date_range("2023-01-12", periods=N, freq="h").strftime("%m/%d/%Y %I:%M %p"),
}
PERHAPS_TIMES = {
    "unnamed years": pd.Index(range(1900, 1900 + N)),
    "unnamed year, month": levels(MONTHS.year, MONTHS.month),
    "day": pd.Index(range(N), name="day"),
    "week 1": pd.Index([f"week {k}" for k in range(N)]),
    "no century": DAYS.strftime("%d/%m/%y"),
    "ordered": pd.CategoricalIndex(c := [f"{k:x}." for k in range(N)], c, ordered=True),
    "a stray year": pd.Index([*range(1900, 1899 + N), "Total"], name="year"),
    "a missing date": DAYS.where(np.arange(N) != 7),
    "a stray label": DAYS.strftime("%Y-%m-%d").where(np.arange(N) != 7, "unknown"),
}
NUMBERS = {
    "default": pd.RangeIndex(N),
    "positions": pd.Index(range(5, 5 + 7 * N, 7), name="position"),
    "wavenumbers": pd.Index(np.linspace(400, 4000, N)),
    "whole wavenumbers": pd.Index(range(1800, 1800 + N), name="wavenumber"),
    "numbered": pd.Index([f"lot {k}" for k in range(N)]),
}
L1 = bf.L1Fusion(penalty=12.0)


@pytest.mark.parametrize("name", TIMES)
def test_times_are_fitted_in_order_and_handed_back_by_row(name):
    y = pd.Series(STEP, TIMES[name])
    assert not told(L1, y)
    mean, starts = L1.mean_, y.index[L1.changepoints_]
    assert y.index[45] in starts
    for move, rows in MOVES.items():
        given = y.iloc[rows]
        assert "fitted in time order" in told(L1, given), move
        pd.testing.assert_series_equal(L1.mean_, mean.iloc[rows], check_freq=False)
        assert given.index[L1.changepoints_].equals(starts)


@pytest.mark.parametrize("name", PERHAPS_TIMES | NUMBERS)
def test_other_labels_out_of_order_are_fitted_as_given_with_a_warning(name):
    y = pd.Series(STEP, (PERHAPS_TIMES | NUMBERS)[name])
    assert not told(L1, y)
    assert bool(told(L1, y[::-1])) == (name in PERHAPS_TIMES)
    assert "in the order given" in told(L1, y.iloc[SHUFFLE])
    np.testing.assert_array_equal(L1.mean_, bf.L1Fusion(penalty=12.0).fit(STEP[SHUFFLE]).mean_)


FINANCIAL = pd.date_range("2001-07-01", periods=N, freq="MS")
DELIBERATE = {
    "sorted by another column": pd.Series(STEP, SHUFFLE),
    "sorted by value": pd.Series(STEP).sort_values(),
    "spectrum sorted by value": pd.Series(STEP, NUMBERS["wavenumbers"]).sort_values(),
    "names": pd.Series(STEP, ["".join(rng(k).choice(list("abcdef"), 5)) for k in range(N)]),
    "undecodable": pd.Series(STEP, pd.Index(["\ud800"] * N, dtype=object)),
    "samples": pd.Series(STEP, [f"S{k}" for k in SHUFFLE]),
    "batches": pd.Series(STEP, np.arange(N) // 4),
    "months": pd.Series(STEP, FINANCIAL.month_name()),
    "month numbers": pd.Series(STEP, FINANCIAL.month),
    "hours": pd.Series(STEP, HOURS.hour.rename("hour")),
    "clock": pd.Series(STEP, HOURS.time),
    "two centuries": pd.Series(STEP, pd.date_range("1965", periods=N, freq="MS").strftime("%b-%y")),
    "day first": pd.Series(STEP, MONTHS.strftime("%d/%m/%Y")),
    "financial years": pd.Series(
        STEP, levels(2002 + np.arange(N) // 12, FINANCIAL.month, names=["year", "month"])
    ),
    "phases": pd.Series(STEP, levels(np.repeat(["trial", "after"], 60), DAYS)),
    "genome": pd.Series(STEP, levels(np.repeat(["X", "Y"], 60), np.r_[0:120:2, 1:120:2])),
    "grid": pd.Series(STEP, pd.MultiIndex.from_product([range(10), range(12)])),
}


@pytest.mark.parametrize("name", DELIBERATE)
def test_a_deliberate_order_is_kept_in_silence(name):
    y = DELIBERATE[name]
    assert not told(L1, y)
    np.testing.assert_array_equal(L1.mean_, bf.L1Fusion(penalty=12.0).fit(y.to_numpy()).mean_)


def test_an_order_that_cannot_be_known_is_kept():
    by_value = pd.Series(STEP, DAYS).sort_values()
    assert "as the values are sorted" in told(L1, by_value)
    assert L1.mean_.is_monotonic_increasing
    unclear = pd.Series(STEP[:3], ["02/03/2020", "01/01/2020", "03/02/2020"])
    assert "Day and month cannot be told apart" in told(L1, unclear)
    as_text = pd.Series(STEP, [f"x{k}" for k in range(N)]).sort_index()
    assert "x11 follows x109" in told(L1, as_text)


@pytest.mark.parametrize("index", [DAYS, DAYS.astype(str), TIMES["years"], pd.RangeIndex(N)])
def test_stacked_series_are_named(index):
    parts = {"a": pd.Series(STEP, index), "b": pd.Series(rng(2).normal(20, 1, N), index)}
    long = pd.concat(parts, names=["shop", index.name])
    for y in long, long.swaplevel().sort_index():
        assert "y.groupby(level='shop')" in told(L1, y)
        assert "several series" in told(L1, y.droplevel("shop"))


@pytest.mark.parametrize("prior", ["auto", "t"])
@pytest.mark.parametrize("rows", [SHUFFLE, BACKWARDS])
def test_every_result_of_a_signal_follows_its_labels(rows, prior, tmp_path):
    y = pd.Series(STEP, DAYS).mask(np.arange(N) == 9)
    right, fit = (bf.SignalFusion(prior=prior, **CHAINS | {"warmup": 50}) for _ in range(2))
    assert not told(right, y) and told(fit, y.iloc[rows])
    fit.save(tmp_path / "fit.nc")
    back = bf.load(tmp_path / "fit.nc")
    with messages():
        for model in right, fit, back:
            model.resume(5)
    assert_same(fit, back)
    assert fit.segments_["start"].tolist() == [DAYS[0], DAYS[45]]
    assert y.index[rows][fit.changepoints_].tolist() == [DAYS[45]]
    for name in "mean_", "labels_", "blocks_", "changepoint_prob_":
        assert getattr(fit, name).equals(getattr(right, name).iloc[rows])
    assert fit.interval().equals(right.interval().iloc[rows])
    for ours, theirs in zip(fit.plot().lines, right.plot().lines, strict=True):
        np.testing.assert_array_equal(ours.get_xydata(), theirs.get_xydata())


def test_a_fit_from_format_2_goes_on_in_the_order_given(tmp_path, monkeypatch):
    y = pd.Series(STEP, DAYS)[::-1]
    path = tmp_path / "run.nc"
    longer = CHAINS | {"prior": "t", "draws": 25}
    expected = bf.SignalFusion(**longer)
    with monkeypatch.context() as earlier:
        earlier.setattr("bayesfusion._inference.saving.begun_in", lambda recipe: 2)
        told(bf.SignalFusion(prior="t", checkpoint=path, **CHAINS), y)
        told(expected, y)
    with messages() as said:
        resumed = bf.load(path).set_params(checkpoint=None).resume(5)
    assert "in the order given" in said[0]
    assert_same(resumed, expected)
    again = bf.SignalFusion(checkpoint=path, **longer)
    assert "in the order given" in told(again, y)
    assert again.mean_.equals(expected.mean_)


def test_values_in_no_order_need_none():
    assert not told(bf.ValueClustering(**CHAINS), pd.Series(STEP, DAYS).iloc[SHUFFLE])


@pytest.mark.parametrize("options", [{"penalty": 0.3}, {"n_clusters": 3}])
def test_convex_clusters_do_not_depend_on_the_order_of_tied_rows(options):
    x = np.argwhere(np.ones((4, 6))) * [0.1, 0.7]
    rows = rng(3).permutation(24)
    first, second = (bf.ConvexClustering(**options).fit(data) for data in (x, x[rows]))
    np.testing.assert_array_equal(first.centers_[rows], second.centers_)
    np.testing.assert_array_equal(pd.factorize(first.labels_[rows])[0], second.labels_)


# ---- Graphs

TRACTS = [f"T{k}" for k in rng(4).permutation(64)]
MAP = nx.relabel_nodes(nx.grid_2d_graph(8, 8), lambda at: TRACTS[8 * at[0] + at[1]])
LEVEL = pd.Series(rng(5).normal(4.0 * (np.arange(64) >= 32)), TRACTS)
EDGES_FIRST = nx.Graph(list(nx.from_scipy_sparse_array(bf.lattice_graph(8, 8)).edges))


@pytest.mark.parametrize(
    ("graph", "y", "is_doubted"),
    [
        (MAP, LEVEL.sort_index(), False),
        (MAP, LEVEL.to_numpy(), False),
        (nx.grid_2d_graph(8, 8), rng(6).normal(size=64), False),
        (bf.lattice_graph(8, 8), LEVEL, False),
        (EDGES_FIRST, LEVEL.reset_index(drop=True), False),
        (bf.chain_graph(N), pd.Series(STEP, DAYS)[::-1], False),
        (MAP, LEVEL.sort_index().reset_index(drop=True), True),
        (MAP, LEVEL.sort_index().to_numpy(), True),
        (MAP, LEVEL.sort_values().tolist(), True),
        (nx.to_pandas_adjacency(MAP), LEVEL.sort_index().to_numpy(), True),
        (EDGES_FIRST, LEVEL.to_numpy(), True),
        (bf.chain_graph(N), pd.Series(STEP, DAYS).iloc[SHUFFLE], True),
    ],
)
def test_values_that_may_not_follow_the_graph(graph, y, is_doubted):
    said = told(bf.TLoHoMeans(graph, **CHAINS), y)
    assert bool(said) == bool(re.search("graph's order|chain links", said)) == is_doubted


RING = nx.cycle_graph(list("dbfaec"))
COLUMNS = pd.DataFrame(rng(7).normal(size=(40, 6)), columns=list(RING))
RESPONSE = COLUMNS @ [2, 2, 2, 0, 0, 0] + rng(8).normal(size=40)


def test_columns_that_may_not_follow_the_graph():
    x = COLUMNS.to_numpy()
    structured = bf.StructuredSparsity(bf.Structure.graph(RING), **MODE)
    on_graph = bf.TLoHo(RING, **CHAINS)
    for model in structured, on_graph:
        assert not told(model, COLUMNS, RESPONSE)
        assert "graph's order" in told(model, pd.DataFrame(x), RESPONSE)
        assert "graph's order" in told(model, x, RESPONSE)
    np.testing.assert_allclose(on_graph.predict(COLUMNS.sort_index(axis=1)), on_graph.predict(x))
    assert not told(structured, COLUMNS.add_prefix("at_"), RESPONSE)

    waves = COLUMNS.set_axis([f"w{k}" for k in range(8, 14)], axis=1)
    chain = bf.StructuredSparsity(bf.Structure.chain(6) + bf.Structure.lasso(6), **MODE)
    for model in chain, bf.TLoHo(bf.chain_graph(6), **CHAINS):
        assert not told(model, waves, RESPONSE)
        assert "w8 follows w13" in told(model, waves.sort_index(axis=1), RESPONSE)


def test_a_structure_from_a_graph_finds_its_columns_by_name(tmp_path):
    structure = bf.Structure.lasso(6) + 20 * bf.Structure.graph(RING)
    right, fit = (bf.StructuredSparsity(structure, **MODE) for _ in range(2))
    assert not told(right, COLUMNS, RESPONSE) + told(fit, COLUMNS.sort_index(axis=1), RESPONSE)
    np.testing.assert_allclose(fit.coef_[right.coef_.index], right.coef_, atol=1e-6)
    fit.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc").fit(COLUMNS.sort_index(axis=1), RESPONSE)
    pd.testing.assert_series_equal(again.coef_, fit.coef_)


# ---- Coding

TRIAL = pd.DataFrame({"d": np.arange(600) % 2, "site": np.repeat(list("abc"), 200)})
GAIN = rng(9).normal(TRIAL["d"])


def effects(**options):
    return bf.HeterogeneousEffects(**{"treatment": "d", "by": "site"} | MODE | options)


def test_a_structure_from_a_graph_finds_its_cells_by_name():
    graph = nx.Graph([("c", "a")])
    graph.add_node("b")
    model = effects(structure=bf.Structure.graph(graph), penalties=[1e3])
    assert not told(model, TRIAL, GAIN)
    assert model.groups_ == [["a", "c"], ["b"]]


def arm_columns(control, treated):
    values = pd.Series([control, treated] * 300)
    yield values
    yield values.astype(object)
    for order in [control, treated], [treated, control]:
        yield pd.Categorical(values, order)
        yield pd.Categorical(values, order, ordered=True)


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        *[(name, "active") for name in ("control", "Placebo", " CONTROL", "sham", "usual care")],
        *[("untreated", "treated"), ("not treated", "Treated"), ("no", "Yes"), ("N", "Y")],
        *[("placebo", "aspirin"), ("none", "drug"), ("non-smoker", "smoker"), ("pre", "post")],
        *[("control_group", "arm A"), ("without", "with"), ("FALSE", "TRUE"), ("0", "1")],
        *[(False, True), (0, 1), (-1, 1), (0.0, 2.5), (b"control", b"active")],
    ],
)
def test_the_treated_arm_is_read_from_the_labels(control, treated):
    for column in arm_columns(control, treated):
        with messages() as said:
            found = read_experiment(TRIAL.assign(d=column), "d", None, "site", None, lambda _: True)
        assert not said and found.treated == treated


def test_the_effect_has_the_sign_of_the_treated_arm():
    expected = effects().fit(TRIAL, GAIN).effects_
    named = TRIAL.assign(d=pd.Categorical.from_codes(TRIAL["d"] + 1, ["x", "control", "active"]))
    text = named.assign(d=np.where(TRIAL["d"], "active", "control"))
    for x in named, text, pl.DataFrame(text.to_dict("list")):
        assert not told(model := effects(), x, GAIN)
        np.testing.assert_allclose(model.effects_, expected)
    assert (expected > 0.7).all()
    assert (effects(treated="control").fit(named, GAIN).effects_ < -0.7).all()
    with pytest.raises(ValueError, match="'x' in row 0"):
        effects().fit(named, GAIN).predict(named.assign(d="x"))


@pytest.mark.parametrize("arms", [("A", "B"), (1, 2), ("active control", "placebo")])
def test_a_guessed_arm_is_announced(arms):
    plain, _, categorical, ordered, *_ = arm_columns(*arms)
    for column in plain, categorical:
        assert "set treated=" in told(effects(), TRIAL.assign(d=column), GAIN)
    assert not told(effects(), TRIAL.assign(d=ordered), GAIN)
    assert not told(effects(treated=arms[0]), TRIAL.assign(d=plain), GAIN)


BRANCH = rng(10).integers(1, 6, 600)
SALES = GAIN + 2 * np.isin(BRANCH, [2, 4])


@pytest.mark.parametrize("model", [bf.EffectFusion(**CHAINS), effects()], ids=type)
def test_codes_identifiers_and_stray_cells_among_the_columns(model):
    income = pd.Series(rng(11).normal(size=600).round(1), dtype=object)
    income[17] = "n/a"
    for column, expected in [
        (BRANCH, "'z' is taken as a quantity"),
        (10.0 * BRANCH, "'z' is taken as a quantity"),
        ([f"P{k}x" for k in range(600)], "'z' has 600 levels.*identifier"),
        (income, "'n/a' in row 17"),
        (income.astype(str), "'n/a' in row 17"),
        ([*map(str, rng(12).normal(size=599)), "?"], r"'\?' in row 599"),
        (np.array(["New York", "new  york\u00a0", "Ayr"])[BRANCH % 3], "case or spaces"),
    ]:
        assert re.search(expected, told(model, TRIAL.assign(z=column), SALES)), expected
    assert "named like codes" in told(model, TRIAL.assign(ZipCode=BRANCH), GAIN)
    assert "identifier" in told(model, TRIAL.assign(patient_id=np.arange(600)), GAIN)
    assert not told(model, TRIAL.assign(z=pd.Categorical(BRANCH)), SALES)
    assert not told(model, TRIAL.assign(rooms=BRANCH), GAIN + np.log(BRANCH))


def test_what_is_declared_or_dropped_is_not_doubted():
    x = TRIAL.assign(region=BRANCH, id=np.arange(600))
    assert not told(bf.EffectFusion(nominal="region", fusion={"id": "drop"}, **CHAINS), x, SALES)
    assert not told(effects(controls=[]), x, SALES)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_codes_are_doubted_and_counts_are_not(family):
    doubted = []
    for seed in range(20):
        r = rng(seed)
        x = pd.DataFrame({"shop": r.choice(list("abc"), 2000), "age": r.integers(18, 80, 2000)})
        x = x.assign(rooms=1 + r.poisson(x["age"] / 15), kids=r.poisson(1, 2000))
        x["branch"] = r.integers(0, count := r.integers(4, 30), 2000)
        eta = np.log(x["rooms"]) - ((x["age"] - 50) / 30) ** 2 + (x["shop"] == "b") - 1.5
        eta += r.permutation(np.arange(count) % 2)[x["branch"]]
        laws = {"gaussian": r.normal(eta), "binomial": 1.0 * (r.random(2000) < expit(eta))}
        y = laws.get(family, 1.0 * r.poisson(np.exp(eta)))
        outcome = Outcome(y, np.ones(2000), None if family == "gaussian" else np.ones(2000))
        terms = read_terms(x)
        doubted += [n.split("'")[1] for n in doubtful_codes(terms, encode(x, terms), outcome, "")]
    assert doubted.count("branch") >= 18 and len(doubted) - doubted.count("branch") <= 2, doubted


def test_a_count_that_clusters_of_rows_share_is_not_doubted():
    r = rng(14)
    teacher = np.arange(3000) // 15
    x = pd.DataFrame({"experience": r.negative_binomial(3, 0.3, 200)[teacher]})
    outcome = Outcome(r.normal(r.normal(0, 0.5, 200)[teacher]), np.ones(3000))
    terms = read_terms(x)
    assert not list(doubtful_codes(terms, encode(x, terms), outcome, ""))
    x["experience"] = r.permutation(50)[x["experience"]]
    assert list(doubtful_codes(terms, encode(x, terms), outcome, ""))


def test_an_identifier_among_numbers():
    x = COLUMNS.rename(columns={"d": "Unnamed: 0"}).assign(**{"Unnamed: 0": np.arange(40)})
    assert "identifier" in told(bf.ConvexClustering(), x)
    assert "identifier" in told(bf.StructuredSparsity(np.eye(6), **MODE), x, RESPONSE)
    assert "identifier" in told(bf.TLoHoMeans(bf.chain_graph(40), **CHAINS), RESPONSE, x)


def test_a_continuous_by_column():
    for values in rng(13).integers(20, 50, 600), rng(13).normal(size=600).round(1):
        assert "'age' seems continuous" in told(effects(by="age"), TRIAL.assign(age=values), GAIN)
    for values in BRANCH, BRANCH / 4, np.arange(600) // 24:
        assert not told(effects(by="k", controls=[]), TRIAL.assign(k=values), GAIN)


def test_a_misspelt_level_in_new_rows():
    fit = bf.EffectFusion(**CHAINS)
    told(fit, TRIAL, GAIN)
    new = TRIAL[:2].assign(site=["a", "B "])
    for method in fit.predict, fit.transform:
        for unseen in "error", "prior":
            fit.set_params(unseen=unseen)
            with messages() as said:
                method(new)
            assert "Fit saw 'b'" in said[0]


# ---- Messages

ROWS = pd.Index([f"r{k}" for k in range(40)])
X = COLUMNS.set_axis(ROWS).assign(d=np.arange(40) % 2, b=np.arange(40) // 20)
Y = RESPONSE.set_axis(ROWS)
ESTIMATORS = [
    bf.SignalFusion(),
    bf.L1Fusion(),
    bf.ValueClustering(),
    bf.TLoHoMeans(bf.chain_graph(40)),
    bf.TLoHo(RING),
    bf.StructuredSparsity(np.eye(6)),
    bf.EffectFusion(nominal=["d", "b"]),
    bf.HeterogeneousEffects(treatment="d", by="b"),
    bf.SparseConvexClustering(),
    bf.ConvexClustering(),
]


def name_of(model):
    return type(model).__name__


def refusal(model, **changed):
    takes = inspect.signature(model.fit).parameters
    data = {"X": X, "y": Y} | changed
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError) as caught:
        model.fit(**{name: value for name, value in data.items() if name in takes})
    return str(caught.value)


def spoilt(values, cell):
    return values.astype(object).mask(values.index == "r7", cell)


@pytest.mark.parametrize("model", ESTIMATORS, ids=name_of)
@pytest.mark.parametrize("cell", ["1,102.3", "n/a", "", "<0.5"])
def test_an_error_names_the_cell_that_is_not_a_number(model, cell):
    takes = inspect.signature(model.fit).parameters
    vectors = [name for name in ("y", "sample_weight", "se") if name in takes]
    for name in vectors * ("Convex" not in name_of(model)):
        bad = spoilt(Y.abs(), cell)
        for given, row in (bad, "r7"), (bad.astype(str), "r7"), (bad.tolist(), "7"):
            assert re.match(f"{name} .*{cell!r} in row {row}", refusal(model, **{name: given}))
    if "X" in takes and name_of(model) not in ("EffectFusion", "HeterogeneousEffects"):
        bad = X.assign(f=spoilt(X["f"], cell).astype(str))
        assert re.search(f"column 'f' .*{cell!r} in row r7", refusal(model, X=bad))
        assert f"{cell!r} in row 7 of column 2" in refusal(model, X=bad.to_numpy())


def offered(model):
    """Its options, its methods and their arguments."""
    kind = type(model)
    methods = [name for name in dir(kind) if name[0] != "_" and callable(getattr(kind, name))]
    arguments = [inspect.signature(getattr(kind, name)).parameters for name in methods]
    return {*model.get_params(), *methods}.union(*arguments)


OPTIONS = set().union(*map(offered, ESTIMATORS))
PLAIN_WORDS = {name for name in OPTIONS if "_" not in name} - {"family"}


def advised(message):
    """The names of the package that `message` uses as an option or a method."""
    called = re.findall(r"(?<![\w.])(\w+)(?:=|\((?!s\)))", message)
    return OPTIONS & {*called, *set(re.findall(r"\w+", message)) - PLAIN_WORDS}


@pytest.mark.parametrize("model", ESTIMATORS, ids=name_of)
def test_a_refusal_advises_only_what_the_estimator_has(model):
    takes = inspect.signature(model.fit).parameters
    slips = [
        {"X": X.assign(**{name: X[name].mask(ROWS == "r7")})} for name in "dbf" if "X" in takes
    ]
    if "Convex" not in name_of(model):
        slips += [{"y": ["yes", "no"] * 20}, {"y": np.c_[Y, Y]}, {"y": Y * np.inf}]
    for slip in slips:
        message = refusal(model, **slip)
        assert advised(message) <= offered(model), message
        assert "ravel" not in message or name_of(model) == "TLoHoMeans"


@cache
def sentences(module):
    """The text in a module that is neither a docstring nor a single word."""
    tree = ast.parse((ROOT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8"))
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    texts = [n.value for n in ast.walk(tree) if isinstance(n, ast.Constant) and n not in docstrings]
    return [text for text in texts if isinstance(text, str) and " " in text]


def test_no_message_in_the_source_advises_an_option_that_its_estimators_lack():
    """The models, and the modules that read input, speak for every estimator that imports them."""
    project = Project()
    exempt = {"bayesfusion._data.weights", "bayesfusion._graphs.builders"}  # name their arguments
    faults = set()
    for model in ESTIMATORS:
        own = offered(model)
        for module in project.closure([project.public[name_of(model)]]):
            if module.split(".")[1] in ("_data", "_graphs", "_models") and module not in exempt:
                for text in sentences(module):
                    if lacking := advised(text) - own:
                        faults.add((name_of(model), module, *lacking, text))
    assert not faults
    assert advised("or make them a level: missing='level'.") - offered(ESTIMATORS[7]) == {"missing"}
