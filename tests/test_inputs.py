"""Every estimator meets real data: other types, other units, and mistakes."""

import copy
import os
import warnings

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text
from matplotlib.text import Text
from scipy import sparse

import bayesfusion as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfusion.ConvergenceWarning")

CHAINS = {"draws": 20, "warmup": 0, "chains": 1, "thin": 1, "progress": False, "random_state": 0}
VECTOR = ["SignalFusion", "ValueClustering", "L1Fusion", "TLoHoMeans"]
FACTORS = ["EffectFusion", "HeterogeneousEffects"]
REGRESSION = ["TLoHo", "StructuredSparsity", *FACTORS]
CLUSTERING = ["SparseConvexClustering", "ConvexClustering"]
MATRIX, EVERY = REGRESSION + CLUSTERING, VECTOR + REGRESSION + CLUSTERING
PAPER_SERIES = {"SignalFusion-t": {"prior": "t"}}  # the paper's model reads its input apart
PREDICTING = [*REGRESSION, "SparseConvexClustering"]

# Small whole numbers, which every type holds exactly. Column 0 is a treatment, column 1 a factor.
N, rng = 24, np.random.default_rng(0)
X = np.c_[np.arange(N) % 2, np.arange(N) // 8, rng.integers(0, 9, (N, 2))].astype(float)
Y = 9.0 * (X[:, 1] > 0) + 4 * X[:, 0] + rng.integers(0, 4, N)
COLUMNS = ["a", "b", "c", "d"]


def build(name, x=X, y=Y, **options):
    """The estimator, with a tiny chain and options that suit the data's shape and names."""
    p = np.shape(x)[1] if len(np.shape(x)) == 2 else 4
    columns = list(getattr(x, "columns", range(p))) + [None] * 2
    needs = {
        "TLoHo": lambda: {"graph": bf.chain_graph(max(p, 1))},
        "TLoHoMeans": lambda: {"graph": bf.chain_graph(max(len(y), 1))},
        "StructuredSparsity": lambda: {"D": np.eye(p) - np.eye(p, k=1)},
        "EffectFusion": lambda: {"nominal": columns[: min(p, 2)]},
        "HeterogeneousEffects": lambda: {"treatment": columns[0], "by": [columns[1]]},
    }.get(name, dict)()
    chains = {} if name in ("L1Fusion", "ConvexClustering") else CHAINS
    return getattr(bf, name)(**chains | needs | options)


def fit(name, x=X, y=Y, **options):
    options = PAPER_SERIES.get(name, {}) | options
    name = name.partition("-")[0]
    data = [y] if name in VECTOR else [x] if name in CLUSTERING else [x, y]
    return build(name, x, y, **options).fit(*data)


def result(model, x=X):
    """The fitted means, in the units of y, or the centres, in those of X."""
    for name in ("mean_", "centers_"):
        if hasattr(model, name):
            return np.asarray(getattr(model, name))
    return model.predict(x)


def in_pandas(values, dtype=None):
    table = pd.Series(values) if values.ndim == 1 else pd.DataFrame(values, columns=COLUMNS)
    return table if dtype is None else table.astype(dtype)


def in_polars(values):
    return pl.Series("y", values) if values.ndim == 1 else pl.DataFrame(values, COLUMNS)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def dictionary(values):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(list(values)).dictionary_encode()))


FORMS = {
    "float64": np.copy,
    "list": lambda a: a.tolist(),
    "int8": lambda a: a.astype(np.int8),
    "uint64": lambda a: a.astype(np.uint64),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "masked": np.ma.array,
    "read-only": read_only,
    "strided": lambda a: np.asfortranarray(np.repeat(a[::-1], 2, axis=0))[::-2],
    "column": lambda a: a.reshape(N, -1),
    "nullable": lambda a: in_pandas(a, "Int64"),
    "arrow": lambda a: in_pandas(a, "double[pyarrow]"),
    "arrow dictionary": lambda a: (
        dictionary(a) if a.ndim == 1 else in_pandas(a).assign(b=dictionary(a[:, 1]))
    ),
    "polars": in_polars,
    "polars frame": lambda a: pl.DataFrame(in_polars(a)),
    "sparse array": lambda a: sparse.coo_array(a) if a.ndim == 2 else a,
    "sparse matrix": lambda a: sparse.csc_matrix(a, dtype=np.int32) if a.ndim == 2 else a,
}


@pytest.mark.parametrize("name", [*EVERY, *PAPER_SERIES])
def test_every_form_gives_the_result_of_float64_and_is_left_alone(name):
    expected = result(fit(name))
    for form, convert in FORMS.items():
        x, y = convert(X), convert(Y)
        found = result(fit(name, x, y), x)
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9, err_msg=form)
        np.testing.assert_array_equal(x.toarray() if sparse.issparse(x) else x, X, err_msg=form)
        np.testing.assert_array_equal(np.ravel(y), Y, err_msg=form)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("dtype", [None, "boolean", "bool[pyarrow]"])
def test_booleans_are_zeros_and_ones(name, dtype):
    x, y = np.greater(X, [0, 0, 4, 4]), Y > 10
    options = {"nominal": COLUMNS if dtype else range(4)} if name == "EffectFusion" else {}
    flags = [in_pandas(a, dtype) if dtype else a for a in (x, y)]
    numbers = [in_pandas(1.0 * a) if dtype else 1.0 * a for a in (x, y)]
    found, expected = (result(fit(name, *d, **options), d[0]) for d in (flags, numbers))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", FACTORS)
def test_a_factor_may_be_text_of_any_type(name):
    text, frame = np.array(["u", "v", "w"])[X[:, 1].astype(int)].tolist(), in_pandas(X)
    frames = [
        frame.assign(b=pd.Series(text, dtype=dtype))
        for dtype in (object, "string", "category", pd.ArrowDtype(pa.string()))
    ]
    frames += [frame.assign(b=dictionary(text))]
    frames += [in_polars(X).with_columns(b=pl.Series(text, dtype=t)) for t in (str, pl.Categorical)]
    options = {"nominal": "a"} if name == "EffectFusion" else {}
    expected, *others = (fit(name, x, **options).predict(x) for x in frames)
    for found in others:
        np.testing.assert_allclose(found, expected)


def test_an_ordered_arrow_dictionary_keeps_its_order():
    sizes = pd.Categorical.from_codes(X[:, 1].astype(int), ["small", "medium", "large"], True)
    arrow = pd.arrays.ArrowExtensionArray(pa.array(sizes))
    fits = [bf.EffectFusion(**CHAINS).fit(pd.DataFrame({"size": s}), Y) for s in (arrow, sizes)]
    pd.testing.assert_series_equal(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize("name", ["SignalFusion", *PAPER_SERIES, "L1Fusion", "TLoHoMeans"])
def test_every_kind_of_gap_is_a_gap(name):
    y = np.where(np.arange(N) == 5, np.nan, Y)
    nones, expected = [None if np.isnan(v) else v for v in y], fit(name, y=y).mean_
    typed = [pd.Series(nones, dtype=dtype) for dtype in ("Int64", "double[pyarrow]")]
    for gappy in [nones, np.ma.masked_invalid(y), pl.Series(nones), dictionary(nones), *typed]:
        np.testing.assert_allclose(fit(name, y=gappy).mean_, expected)


@pytest.mark.parametrize("name", EVERY)
def test_a_fit_shares_no_memory_with_its_input(name):
    x, y = X.copy(), Y.copy()
    model = fit(name, x, y)
    before = result(model).copy()
    x[:], y[:] = 0, 0
    np.testing.assert_array_equal(result(model), before)


@pytest.mark.parametrize("name", PREDICTING)
@pytest.mark.parametrize("frame", [in_pandas, in_polars])
def test_predict_matches_columns_by_name(name, frame):
    x = frame(X)
    model = fit(name, x)
    np.testing.assert_allclose(model.predict(x[COLUMNS[::-1]]), model.predict(x))
    np.testing.assert_allclose(model.predict(X), model.predict(x))
    with pytest.raises(ValueError, match="'c'"):
        model.predict(x[["a", "b", "d"]])
    with pytest.raises(ValueError, match="3 features"):
        model.predict(X[:, :3])


@pytest.mark.parametrize("name", REGRESSION)
def test_differing_indexes_are_refused(name):
    x, y = in_pandas(X), in_pandas(Y)
    with pytest.raises(ValueError, match="different indexes"):
        fit(name, x, y[::-1])
    with pytest.raises(ValueError, match="different indexes"):
        fit(name, x, y).score(x, y[::-1])


def test_covariates_with_another_index_are_refused():
    x, y = in_pandas(X), in_pandas(Y)
    with pytest.raises(ValueError, match="different indexes"):
        build("TLoHo").fit(X, y, x["c"][::-1])
    with pytest.raises(ValueError, match="different indexes"):
        build("TLoHoMeans").fit(y, x["c"][::-1])


def spoilt(values, value):
    values = values.astype(type(value))
    values.flat[-1] = value
    return values


@pytest.mark.parametrize("name", [*VECTOR, *PAPER_SERIES, *REGRESSION])
def test_a_bad_y_is_refused_with_its_cause(name):
    cases = [
        (X, spoilt(Y, np.inf), "infinite"),
        (X, spoilt(Y, 1e200), "1e100"),
        (X, spoilt(Y, 1j), "complex"),
        (X, Y * np.nan, "missing|observed"),
        (X, ["a"] * N, "text"),
        (X, np.c_[Y, Y], r"shape is \(24, 2\)"),
        (X[:0], Y[:0], "empty|has 0"),
        (X[:1], Y[:1], "has 1"),
    ]
    for x, y, cause in cases + [(X, Y[1:], "24 rows, but y has 23")] * (name in REGRESSION):
        with pytest.raises(ValueError, match=cause):
            fit(name, x, y)


@pytest.mark.parametrize("name", MATRIX)
def test_a_bad_x_is_refused_with_its_cause(name):
    cases = [
        (spoilt(X, -np.inf), "olumn 3 has 1 infinite"),
        (spoilt(X, np.nan), "olumn 3 has 1 missing"),
        (sparse.csr_array(spoilt(X, np.inf)), "olumn 3 has 1 infinite"),
        (spoilt(X, 1e200), "huge|1e100"),
        (X[:, 0], "two-dimensional"),
        (X[..., None], "two-dimensional"),
        (X[:, :0], "0 feature"),
        (X[:0], "empty|has 0"),
        (X[:1], "has 1"),
        ([[0.0, 1.0]] * (N - 1) + [[0.0]], "rectangular|two-dimensional"),
        (None, "two-dimensional"),
    ]
    for x, cause in cases:
        with pytest.raises(ValueError, match=cause):
            build(name).fit(x, Y[: x.shape[0]] if hasattr(x, "shape") else Y)


@pytest.mark.parametrize("name", EVERY)
def test_an_invalid_option_is_named(name, subtests):
    for option in sorted(build(name).get_params(deep=False).keys() - {"checkpoint"}):
        for value in ("nonsense", -1.5, np.nan):
            with subtests.test(option), pytest.raises((ValueError, TypeError), match=option):
                fit(name, **{option: value})


@pytest.mark.parametrize("name", [*EVERY, *PAPER_SERIES])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e9)])
def test_only_the_units_change(name, scale, shift):
    noise = np.random.default_rng(1).normal(size=X.shape)
    x, y = X + noise * [0, 0, 1, 1], Y + noise[:, 0]
    if name in CLUSTERING:
        x = noise + 12 * (np.arange(N) % 2)[:, None]
    moved = x * scale + shift
    if name in FACTORS:
        moved[:, :2] = x[:, :2]
    options = {} if name in ("L1Fusion", "ConvexClustering") else {"draws": 400, "warmup": 50}
    expected = result(fit(name, x, y, **options), x)
    found = result(fit(name, moved, y * scale + shift, **options), moved)
    # Rounding may send the chains apart. The data's sd is 5, and a posterior sd about 1.
    error = np.sqrt(np.mean(((found - shift) / scale - expected) ** 2))
    assert error < (0.3 if options else 1e-4)


MONEY = "$20 million and $5"
NAMES = [f"<b>{MONEY}{k}" for k in range(N)]


def named_fit(name):
    index = pd.Index(NAMES, name=NAMES[0])
    x, y = pd.DataFrame(X, index, NAMES[:4]), pd.Series(Y, index, name=NAMES[1])
    if name in FACTORS:
        x[NAMES[0]], x[NAMES[1]] = (np.array(NAMES)[X[:, j].astype(int)] for j in (0, 1))
    options = {
        "TLoHo": {"graph": nx.path_graph(NAMES[:4])},
        "TLoHoMeans": {"graph": nx.path_graph(NAMES)},
        "StructuredSparsity": {"family": "multinomial"},
        "HeterogeneousEffects": {"treated": NAMES[1]},
    }.get(name, {})
    y = pd.Series(NAMES[:3] * 8, index) if name == "StructuredSparsity" else y
    return fit(name, x.iloc[:, 2:] if name in CLUSTERING else x, y, **options)


@pytest.mark.parametrize("name", EVERY)
def test_names_stay_text(name):
    model, shown = named_fit(name), []
    assert "<b>$" not in model._repr_html_() + model._repr_mimebundle_()["text/html"]
    if name in ("SignalFusion", "StructuredSparsity", *FACTORS):
        assert f"&lt;b&gt;{MONEY}" in model._repr_html_()
    calls = {method: {} for method in ("plot", "plot_features") if hasattr(model, method)}
    if name == "EffectFusion":
        calls["plot_fusion"] = {"column": NAMES[1]}
    if name == "HeterogeneousEffects":
        calls["plot_path"] = {}
    if name.startswith("TLoHo"):
        nodes = list(model.graph)
        calls["plot"] = {"on": pd.Series(range(len(nodes)), nodes, name=MONEY)}
    for method, arguments in calls.items():
        ax = plt.subplots()[1]
        getattr(model, method)(ax=ax, **arguments)
        ax.get_xticklabels()  # runs the formatter
        shown += [t.get_text() for t in ax.figure.findobj(Text) if "million" in t.get_text()]
    assert bool(shown) == bool(calls)
    assert not [text for text in shown if is_math_text(text)]


VARIANTS = {
    "SignalFusion": [
        {"sampler": "paper"},
        {"prior": "horseshoe"},
        {"prior": "laplace"},
        {"trend": True},
        {"period": 2},
        {"family": "binomial"},
    ],
    "ValueClustering": [{"sampler": s} for s in ("adaptive", "paper", "fixed")],
    "L1Fusion": [{"penalty": 0.0}, {"penalty": 1.0}],
    "TLoHo": [{"sampler": "paper"}, {"fit_intercept": False}, {"c": 0.0}],
    "TLoHoMeans": [{"sampler": "paper"}, {"prior": "horseshoe+"}, {"family": "binomial"}],
    "EffectFusion": [{"sampler": "paper"}, {"family": "binomial"}, {"missing": "level"}],
    "StructuredSparsity": [{"method": "em"}, {"family": "binomial"}, {"sampler": "paper"}],
    "HeterogeneousEffects": [{"method": "em"}, {"family": "binomial"}],
    "SparseConvexClustering": [{"sampler": "paper"}, {"n_clusters": 2}],
    "ConvexClustering": [{"n_clusters": 2}, {"feature_penalty": 1.0}, {"n_neighbors": None}],
}


@st.composite
def odd_vectors(draw, n):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    noise, first = rng.normal(size=n), np.arange(n) == 0
    shapes = [noise, noise.round(), np.ones(n), 1.0 * first, noise + 1e12 * first, noise + 1e15]
    scale = draw(st.sampled_from([1, 1, 1, 1, 0, 1e-300, 1e-160, 1e-30, 1e30, 1e80]))
    return draw(st.sampled_from(shapes)) * scale


@st.composite
def odd_graphs(draw, p):
    pairs = st.tuples(st.integers(0, p - 1), st.integers(0, p - 1))
    graph = nx.empty_graph(p)
    graph.add_edges_from(draw(st.lists(pairs, max_size=2 * p)))
    return draw(st.sampled_from([graph, nx.complete_graph(p), nx.star_graph(p - 1)]))


@st.composite
def odd_problems(draw, name):
    n, p = draw(st.sampled_from([12, 2, 3, 5])), draw(st.sampled_from([3, 1, 2, 7]))
    x, y = np.column_stack([draw(odd_vectors(n)) for _ in range(p)]), draw(odd_vectors(n))
    options = copy.copy(draw(st.sampled_from([{}, {}, *VARIANTS[name]])))
    if name != "L1Fusion" and draw(st.integers(0, 4)) == 4:
        options["standardize"] = False
    if name in FACTORS:
        x = np.c_[np.arange(n) % 2, np.arange(n) // draw(st.integers(1, 4)), x[:, 1:]]
    if name.startswith("TLoHo"):
        options["graph"] = draw(odd_graphs(p if name == "TLoHo" else n))
    if name == "StructuredSparsity":
        options["D"] = nx.incidence_matrix(draw(odd_graphs(p)), oriented=True).T
    if "family" in options:
        y = 1.0 * (y >= y.mean())
    if name in ("SignalFusion", "L1Fusion", "TLoHoMeans"):
        y[draw(st.lists(st.integers(0, n - 1), max_size=3))] = np.nan
    return x, y, options


def is_ours(error):
    """Whether bayesfusion itself raised `error`, and so wrote its message."""
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    return trace.tb_frame.f_globals["__name__"].startswith("bayesfusion.")


@pytest.mark.parametrize("name", EVERY)
@settings(
    max_examples=int(os.environ.get("BAYESFUSION_EXAMPLES", 30)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=["generate"],
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data())
def test_odd_data_give_a_finite_result_or_a_clear_error(name, data):
    x, y, options = data.draw(odd_problems(name))
    with warnings.catch_warnings(action="ignore"):
        try:
            model = fit(name, x, y, **options)
        except ValueError as error:
            if type(error) is not ValueError or not is_ours(error):
                raise
        else:
            assert np.isfinite(result(model, x)).all()


def test_likely_slips_are_named(tmp_path, monkeypatch):
    with pytest.warns(UserWarning, match="adjacency matrix"):
        fit("StructuredSparsity", D=bf.chain_graph(4))
    with pytest.raises(ValueError, match="Structure.graph"):
        fit("StructuredSparsity", D=nx.path_graph(4))
    with pytest.warns(UserWarning, match="Column 4 is the same as y"):
        fit("EffectFusion", np.c_[X, Y])
    with pytest.warns(UserWarning, match="no factor to fuse"):
        fit("EffectFusion", nominal=None)
    with pytest.warns(UserWarning, match="24 of the 24 cells"):
        fit("HeterogeneousEffects", np.c_[X[:, 0], np.arange(N)])
    with pytest.warns(UserWarning, match="only to sampler='paper'"):
        fit("SparseConvexClustering", prior="neg")
    with pytest.raises(TypeError, match=r"SignalFusion.fit\(y, covariates"):
        bf.SignalFusion().fit(X, Y)
    model = fit("EffectFusion")
    with pytest.raises(ValueError, match="ax must be"):
        model.plot("a")
    with pytest.raises(FileNotFoundError, match="no folder"):
        model.save(tmp_path / "absent" / "fit.nc")
    monkeypatch.setenv("HOME", str(tmp_path))
    fit("EffectFusion", checkpoint="~/fit.nc")
    assert bf.load("~/fit.nc").groups_ == model.groups_


@pytest.mark.parametrize("name", sorted(set(EVERY) - {"L1Fusion", "ConvexClustering"}))
def test_a_warning_points_at_the_users_line(name):
    with pytest.warns(bf.ConvergenceWarning) as caught:
        fit(name)
    assert {warning.filename for warning in caught} == {__file__}
