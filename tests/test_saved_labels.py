"""A seeded property test of save and load, over kinds of index, label and container."""

import datetime
import decimal
import os
import tempfile
from functools import partial
from pathlib import Path

import dateutil.tz
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from fixtures import public_results
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from keeping import assert_equal, assert_same
from pandas.tseries.holiday import USFederalHolidayCalendar
from scipy import sparse

import bayesfusion as bf
from bayesfusion._storage.comparison import differences

pytestmark = pytest.mark.filterwarnings("ignore")
EXAMPLES = int(os.environ.get("BAYESFUSION_EXAMPLES", 20))
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
CHAINS = {"draws": 4, "warmup": 2, "chains": 2, "progress": False, "n_jobs": 1, "random_state": 0}
N = 12
STEP = np.repeat([0.0, 5.0], N // 2) + np.sin(np.arange(N))

ZONES = [
    None,
    "UTC",
    "Europe/Paris",
    "dateutil/America/New_York",
    "dateutil/UTC",
    "-03:30",
    datetime.timezone(datetime.timedelta(hours=1), "CET"),
    dateutil.tz.tzoffset("home", 3600),
]
FREQUENCIES = [
    "D",
    "B",
    "90s",
    "W-WED",
    "QE-JAN",
    "SMS",
    "bh",
    pd.DateOffset(months=1),
    pd.DateOffset(years=1, days=2),
    pd.offsets.CustomBusinessDay(holidays=["2021-01-18"], weekmask="Sun Mon Tue Wed Thu"),
    pd.offsets.CustomBusinessMonthEnd(calendar=USFederalHolidayCalendar()),
    pd.offsets.CustomBusinessHour(start="09:30", end="16:30"),
    pd.offsets.FY5253(weekday=4, startingMonth=1),
]
DAYS = pd.date_range("2021-01-15", periods=N)
OTHER_INDEXES = [
    pd.RangeIndex(5, 5 + 3 * N, 3),
    pd.Index(np.arange(N), dtype=np.uint8),
    pd.Index(np.arange(N), dtype="Int64"),
    pd.Index(np.arange(N) // 2),
    pd.Index([*range(N - 1), np.nan]),
    pd.Index(list("abcdefghijkl"), dtype=object),
    pd.Index(list("abcdefghijkl"), dtype="string"),
    pd.Index(list("abcdefabcde") + [None]),
    pd.CategoricalIndex(list("abc") * 4, ordered=True),
    pd.interval_range(0, N),
    pd.interval_range(pd.Timestamp("2020", tz="Asia/Tokyo"), periods=N),
    pd.timedelta_range("1D", periods=N, freq="6h"),
    pd.period_range("2001Q1", periods=N, freq="Q-MAR"),
    pd.period_range("2001", periods=N // 2, freq="2M").repeat(2),
    DAYS.as_unit("s").insert(3, pd.NaT)[:N],
    DAYS.tz_localize("Asia/Tokyo").repeat(2)[:N],
    DAYS.astype("timestamp[ms][pyarrow]"),
    pd.Index(DAYS.date),
    pd.Index(
        pd.date_range("2021-10-31", periods=N, freq="h", tz="Europe/Paris").to_pydatetime(), object
    ),
    pd.MultiIndex.from_product([["a/b", "é"], DAYS[:6].tz_localize("UTC")], names=["x", 0]),
]


@st.composite
def indexes(draw):
    if draw(st.booleans()):
        return draw(st.sampled_from(OTHER_INDEXES))
    zone, frequency = draw(st.sampled_from(ZONES)), draw(st.sampled_from(FREQUENCIES))
    return pd.date_range("2021-01-15 10:00", periods=N, freq=frequency, tz=zone, name=draw(labels))


label_kinds = [
    st.text(min_size=1, max_size=6),
    st.integers(-(2**70), 2**70),
    st.floats(allow_nan=False),
    st.dates(),
    st.times(),
    st.timedeltas(datetime.timedelta(-9999), datetime.timedelta(9999)),
    st.binary(min_size=1, max_size=3),
    st.tuples(st.integers(0, 9), st.text(max_size=2)),
    st.integers(0, 999).map(lambda k: decimal.Decimal(k) / 8),
    st.integers(0, 99).map(lambda k: pd.Period("2000", "M") + k),
    st.integers(0, 99).map(lambda k: pd.Interval(k, k + 1)),
    st.integers(0, 99).map(lambda k: pd.Timestamp(k, unit="D", tz="dateutil/Asia/Tokyo")),
]
labels = st.one_of(label_kinds)


def distinct_labels(count):
    """Labels of one kind, or of several."""
    sets = (st.lists(kind, min_size=count, max_size=count, unique=True) for kind in label_kinds)
    return st.one_of(*sets, st.lists(labels, min_size=count, max_size=count, unique=True))


def objects(items):
    return pd.Index(items, dtype=object, tupleize_cols=False)


def assert_comes_back(model, *data):
    """So do the data: a checkpoint would know them again, and the fit goes on as it would have."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        try:
            fit = model.fit(*data)
        except ValueError:
            assume(False)
        fit.save(path)
        back = bf.load(path)
        assert_equal(public_results(fit, data), public_results(back, data))
        assert differences(back._finished.recipe, fit._finished.recipe) == []
        if hasattr(fit, "posterior_"):
            assert_same(back.resume(2), fit.resume(2))


@pytest.mark.parametrize("index", OTHER_INDEXES, ids=lambda index: str(index.dtype))
def test_each_kind_of_index(index):
    assert_comes_back(bf.SignalFusion(log_likelihood=True, **CHAINS), pd.Series(STEP, index))


@pytest.mark.parametrize("frequency", FREQUENCIES, ids=str)
def test_each_frequency(frequency):
    days = pd.date_range("2021-01-15 10:00", periods=N, freq=frequency)
    assert_comes_back(bf.L1Fusion(), pd.Series(STEP, days))


@seeded
@given(
    indexes(),
    labels,
    st.sampled_from(["float32", "Float64", "double[pyarrow]", object]),
    st.sampled_from([bf.SignalFusion, partial(bf.SignalFusion, prior="t"), bf.ValueClustering]),
)
def test_series(index, name, dtype, estimator):
    assert_comes_back(estimator(**CHAINS), pd.Series(STEP, index, dtype, name))


@pytest.mark.parametrize(
    "container",
    [
        np.ndarray.tolist,
        tuple,
        pl.Series,
        xr.DataArray,
        pd.DataFrame,
        pd.array,
        lambda y: np.ma.masked_less(y, -0.9),
        lambda y: y.astype(">f4")[:, None],
        lambda y: y.astype(np.longdouble),
        lambda y: y > 2,
        lambda y: range(len(y)),
    ],
)
def test_each_container_of_a_vector(container):
    assert_comes_back(bf.SignalFusion(**CHAINS), container(STEP))


@pytest.mark.parametrize(
    "container",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.matrix,
        sparse.coo_matrix,
        sparse.csc_array,
        pl.DataFrame,
        lambda x: pd.DataFrame(x).astype("Sparse[float]"),
        lambda x: pd.DataFrame(x).convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_each_container_of_a_matrix(container):
    x = np.cos(np.arange(3.0 * N) ** 2).reshape(N, 3)
    assert_comes_back(bf.StructuredSparsity(np.eye(3), **CHAINS), container(x), STEP)


@seeded
@given(
    indexes(),
    distinct_labels(3),
    distinct_labels(3),
    st.sampled_from([object, "category", "ordered", "inferred"]),
    st.booleans(),
)
def test_tables(index, names, levels, storage, experiment):
    factor = objects(levels * 4)
    if storage == "inferred":
        factor = factor.infer_objects()
    elif storage is not object:
        factor = pd.Categorical(factor, objects(levels), ordered=storage == "ordered")
    columns = [pd.Series(factor), np.arange(N) % 2, np.cos(np.arange(N) ** 2)]
    table = pd.DataFrame(dict(enumerate(columns))).set_axis(index).set_axis(objects(names), axis=1)
    if experiment:
        model = bf.HeterogeneousEffects(treatment=names[1], by=names[:1], **CHAINS)
    else:
        model = bf.EffectFusion(nominal=names[:1], **CHAINS)
    assert_comes_back(model, table, pd.Series(STEP, index))


@seeded
@given(distinct_labels(N), st.booleans())
def test_graphs(nodes, as_table):
    graph = nx.path_graph(nodes)
    if as_table:
        graph = pd.DataFrame(nx.to_numpy_array(graph), objects(nodes), objects(nodes))
    assert_comes_back(bf.TLoHoMeans(graph, **CHAINS), pd.Series(STEP, objects(nodes))[::-1])


def test_an_arrow_categorical_stays_ordinal():
    import pyarrow as pa

    sizes = pa.array(pd.Categorical(list("SML") * 4, list("SML"), ordered=True))
    table = pd.DataFrame({"size": pd.arrays.ArrowExtensionArray(sizes)})
    assert_comes_back(bf.EffectFusion(**CHAINS), table, STEP)
