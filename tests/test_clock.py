"""What a series brings beside its values: times, seasons and covariates."""

import datetime
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from bayesfusion._data.clock import read_clock
from bayesfusion._data.regressors import check_apart, read_covariates
from bayesfusion._data.seasons import season_columns
from bayesfusion._data.vectors import Labels

N = 150
ROWS = np.arange(N)
NOISE = np.random.default_rng(0).uniform(-1, 1, N)


def dates(freq, start="2019-01-01", periods=N, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def levels(names=None, **arrays):
    return pd.MultiIndex.from_arrays(list(arrays.values()), names=names or list(arrays))


MONTHS = dates("MS")
DAYS = dates("D")
HOURS = dates("h")
WEEKS = dates("W").isocalendar().astype(int)
QUARTERS = dates("QS")
SUNDAY_TO_THURSDAY = pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")
REGULAR = {
    "month starts": (MONTHS, "1 month"),
    "month ends": (dates("ME"), "1 month"),
    "business month ends": (dates("BME"), "1 month"),
    "first Fridays": (dates("WOM-1FRI"), "1 month"),
    "half months": (dates("SMS"), "15.22 days"),
    "quarter ends": (dates("QE"), "3 months"),
    "years": (dates("YS", "1850"), "1 year"),
    "four centuries": (dates("3YS", "1700").as_unit("ns"), "3 years"),
    "weeks": (dates("W"), "1 week"),
    "thirty days": (dates("30D"), "30 days"),
    "business days": (dates("B"), "1 business day"),
    "another weekend": (dates(SUNDAY_TO_THURSDAY), "1 business day"),
    "business days in a zone": (dates("B", tz="America/New_York"), "1 business day"),
    "days over summer time": (dates("D", tz="Europe/Vienna"), "1 day"),
    "hours in spring": (dates("h", "2024-03-29", tz="Europe/Vienna"), "1 hour"),
    "hours in autumn": (dates("h", "2024-10-25", tz="Europe/Vienna"), "1 hour"),
    "wall hours": (dates("2h", "2024-03-25 01:00").tz_localize("Europe/Vienna"), "2 hours"),
    "nanoseconds": (dates("3ns"), "3 nanoseconds"),
    "jittered days": (DAYS + pd.to_timedelta(4 * NOISE, "h"), "1 day"),
    "jittered hours": (HOURS + pd.to_timedelta(NOISE, "min"), "1 hour"),
    "monthly periods": (MONTHS.to_period("M"), "1 month"),
    "weekly periods": (dates("W").to_period("W"), "1 week"),
    "date objects": (pd.Index(DAYS.date), "1 day"),
    "arrow dates": (pd.Index(DAYS.date, dtype="date32[pyarrow]"), "1 day"),
    "arrow stamps": (pd.Index(HOURS, dtype="timestamp[us][pyarrow]"), "1 hour"),
    "times of day": (pd.Index(dates("5min").time), "5 minutes"),
    "durations": (pd.to_timedelta(20 * ROWS, "ms"), "20 milliseconds"),
    "categories": (pd.CategoricalIndex(MONTHS), "1 month"),
    "intervals": (pd.interval_range(0, periods=N, freq=0.5), "0.5"),
    "ISO text": (DAYS.strftime("%Y-%m-%d"), "1 day"),
    "ISO months": (MONTHS.strftime("%Y-%m"), "1 month"),
    "text with offsets": (dates("D", tz="Europe/Vienna").astype(str), "1 day"),
    "day first": (DAYS.strftime("%d/%m/%Y"), "1 day"),
    "no century": (MONTHS.strftime("%b-%y"), "1 month"),
    "quarters as text": (QUARTERS.to_period("Q").astype(str), "3 months"),
    "weeks as text": (dates("W").strftime("%G-W%V"), "1 week"),
    "winters": (pd.Index([f"{y}/{(y + 1) % 100:02}" for y in 1870 + ROWS]), "1 year"),
    "numbered days": (pd.Index([f"day {2 * k}" for k in ROWS]), "2"),
    "year and fraction": (pd.Index(np.round(1969 + ROWS / 12, 3)), "0.08333"),
    "two decimals": (pd.Index(np.round(1969 + ROWS / 12, 2)), "0.08333"),
    "single precision": (pd.Index((1969 + ROWS / 12).astype(np.float32)), "0.08333"),
    "202402": (pd.Index(100 * MONTHS.year + MONTHS.month), "1 month"),
    "202402 as text": (MONTHS.strftime("%Y%m"), "1 month"),
    "2024.02": (pd.Index(MONTHS.year + MONTHS.month / 100), "1 month"),
    "20241": (pd.Index(10 * QUARTERS.year + QUARTERS.quarter), "3 months"),
    "202452": (pd.Index(100 * WEEKS.year + WEEKS.week), "1 week"),
    "20240229": (DAYS.strftime("%Y%m%d").astype(int), "1 day"),
    "2024022923": (HOURS.strftime("%Y%m%d%H").astype(int), "1 hour"),
    "year, month": (levels(year=MONTHS.year, month=MONTHS.month), "1 month"),
    "month's name, year": (levels(month=MONTHS.month_name(), year=MONTHS.year), "1 month"),
    "unnamed levels": (levels([None, None], a=MONTHS.year, b=MONTHS.month), "1 month"),
    "year, quarter": (levels(year=QUARTERS.year, quarter=QUARTERS.quarter), "3 months"),
    "year, week": (levels(year=WEEKS.year, week=WEEKS.week), "1 week"),
    "year, month, day": (levels(year=DAYS.year, month=DAYS.month, day=DAYS.day), "1 day"),
    "date, hour": (levels(date=HOURS.normalize(), hour=HOURS.hour), "1 hour"),
    "financial years": (levels(year=2000 + ROWS // 12, month=(ROWS + 6) % 12 + 1), "1 month"),
    "one shop": (levels(shop=["a"] * N, date=DAYS), "1 day"),
    "unnamed years": (pd.RangeIndex(1800, 1800 + 2 * N, 2), "2"),
    "positions": (pd.Index(10**18 + 50 * ROWS, name="position"), "50"),
    "nullable": (pd.Index(5 * ROWS, dtype="Int64", name="depth"), "5"),
    "falling": (pd.Index(4000 - 0.25 * ROWS), "0.25"),
    "falling unsigned": (pd.Index((900 - 4 * ROWS).astype(np.uint16), name="nm"), "4"),
}


@pytest.mark.parametrize("name", REGULAR)
def test_regular_labels_give_whole_steps_with_or_without_some_rows(name):
    index, step = REGULAR[name]
    clock = read_clock(index)
    assert clock.step == step and clock.on_grid and clock.time.dtype == float
    np.testing.assert_array_equal(clock.time, ROWS)
    for share in 0.9, 0.5:
        is_kept = np.random.default_rng(1).random(N) < share
        is_kept[20:45] = False
        is_kept[102:106] = True  # a 53rd week is known only from its label
        kept = ROWS[is_kept]
        clock = read_clock(index[kept])
        assert clock.on_grid
        np.testing.assert_array_equal(clock.time, kept - kept[0])


@pytest.mark.parametrize("freq", ["MS", "ME", "QE", "YE", "B", "D", "h"])
@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_short_series_are_regular_too(freq, n):
    assert read_clock(pd.DatetimeIndex(dates(freq, periods=n).values)).time.tolist() == [*range(n)]


def test_holidays_are_stepped_over_if_the_index_knows_them_and_are_gaps_otherwise():
    index = dates(pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()))
    np.testing.assert_array_equal(read_clock(index).time, ROWS)
    days = index.to_numpy("datetime64[D]")
    clock = read_clock(pd.DatetimeIndex(days))
    np.testing.assert_array_equal(clock.time, np.busday_count(days[0], days))
    assert clock.step == read_clock(index).step == "1 business day"


UNEVEN = np.cumsum(np.random.default_rng(2).integers(1, 40, N))
UNEVEN_DATES = pd.Timestamp("2001-01-01") + pd.to_timedelta(UNEVEN, "D")


@pytest.mark.parametrize(
    "index",
    [
        UNEVEN_DATES,
        UNEVEN_DATES.strftime("%d %B %Y"),
        UNEVEN_DATES.strftime("%Y%m%d").astype(int),
        pd.to_timedelta(UNEVEN, "s"),
        pd.Index(UNEVEN / 7),
        pd.Index(-UNEVEN / 7),
        pd.Index(UNEVEN, name="position"),
        pd.Index(UNEVEN + 200_000, name="position"),
    ],
)
def test_irregular_labels_are_measured_in_median_spacings(index):
    clock = read_clock(index)
    assert not clock.on_grid and clock.step
    np.testing.assert_allclose(clock.time, (UNEVEN - UNEVEN[0]) / np.median(np.diff(UNEVEN)))


@pytest.mark.parametrize("n", [4, 10, 40])
def test_random_times_are_seldom_taken_for_a_grid(n):
    rng = np.random.default_rng(3)
    clocks = [read_clock(pd.Index(rng.exponential(size=n).cumsum())) for _ in range(200)]
    assert all((np.diff(clock.time) > 0).all() for clock in clocks)
    assert np.mean([clock.on_grid for clock in clocks]) < 0.05


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(0),
        pd.RangeIndex(N),
        pd.RangeIndex(5, 50),
        pd.Index(UNEVEN),
        pd.Index(UNEVEN, name="patient_id"),
        pd.Index([f"lot {k}" for k in UNEVEN]),
        UNEVEN_DATES.repeat(2),
        UNEVEN_DATES[::-1],
        UNEVEN_DATES[np.argsort(NOISE)],
        UNEVEN_DATES.insert(3, pd.NaT),
        UNEVEN_DATES.astype(str).append(pd.Index(["Total"])),
        pd.Index(["01/02/2024", "01/03/2024", "01/07/2024"]),
        pd.Index([0.5, 1.0, np.inf]),
        pd.Index([0.5, np.nan, 3.0]),
        pd.Index([0.0, 1e-200, 1e200]),
        pd.Index([False, True]),
        pd.Index(["Graz", "Linz", "May"]),
        pd.Index(["", "\ud800", "b"], dtype=object),
        pd.Index([1, "a", None, (2, 3)]),
        pd.Index([pd.Timestamp("2020"), pd.Timestamp("2021", tz="UTC")]),
        pd.Index(MONTHS.month, name="month"),
        pd.MultiIndex.from_product([DAYS[:9], ["a", "b"]]),
        pd.MultiIndex.from_product([range(5), range(7)]),
    ],
)
def test_other_labels_count_rows(index):
    clock = read_clock(index)
    assert clock.step is None and clock.elapsed is None
    np.testing.assert_array_equal(clock.time, np.arange(len(index)))


def test_a_default_index_with_rows_dropped_keeps_its_gaps():
    y = pd.Series(NOISE).where(NOISE < 0.6).dropna()
    np.testing.assert_array_equal(read_clock(y.index).time, y.index - y.index[0])


def test_numbers_that_only_resemble_dates_stay_numbers():
    for numbers in [20230228, 20230230, 20230303], [180001, 180101, 180301], [1950.1, 1951.1]:
        assert read_clock(pd.Index(numbers, name="position")).elapsed is None


def test_a_million_dates_are_read_quickly():
    index = dates("min", periods=10**6).delete([5, 77])
    start = time.process_time()
    assert read_clock(index).time[-1] == 10**6 - 1
    assert time.process_time() - start < 1


def season(period, index, seen=None):
    return season_columns(
        period, read_clock(index), np.arange(len(index)) if seen is None else seen
    )


def rank(values):
    return np.linalg.matrix_rank(np.c_[np.ones(len(values)), values], tol=1e-6)


@pytest.mark.parametrize("period", [2, 3, 7, 12, 52])
def test_whole_cycles_give_orthonormal_columns_for_every_pattern(period):
    found = season(period, pd.RangeIndex(2 * period))
    assert found.values.flags.c_contiguous and found.words == f"a season of {period} rows"
    products = found.values.T @ found.values / (2 * period)
    np.testing.assert_allclose(products, np.eye(period - 1), atol=1e-12)
    np.testing.assert_allclose(found.values[:period], found.values[period:], atol=1e-12)
    assert found.harmonic.tolist() == [k // 2 + 1 for k in range(period - 1)]


@pytest.mark.parametrize(
    "period",
    [12.0, [12], np.array([12]), (12, 12), "1 year", "1Y", "12M", "4 quarters", "365D", "360 days"]
    + [pd.Timedelta(days=366), datetime.timedelta(weeks=52), np.timedelta64(1, "Y")],
)
def test_a_year_of_months_can_be_said_in_many_ways(period):
    found = season(period, MONTHS)
    assert found.words == "a season of 12 steps of 1 month"
    np.testing.assert_allclose(found.values, season(12, MONTHS).values)


def test_no_period_gives_no_columns():
    for period in None, []:
        found = season(period, MONTHS)
        assert found.values.shape == (N, 0) and found.harmonic.shape == (0,) and not found.words


def test_two_periods_share_no_column():
    found = season(["1D", "7D"], dates("h", periods=24 * 21))
    assert found.values.shape[1] == 23 + 52 - 2 * 3 == rank(found.values) - 1
    assert (np.diff(found.harmonic) >= 0).all() and found.harmonic.max() == 26
    assert found.words == "a season of 24 steps of 1 hour and a season of 168 steps of 1 hour"


def test_phases_that_are_never_seen_cost_columns():
    holidays = dates(pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()))
    office = dates("bh")
    weekdays = ROWS[DAYS.day_of_week < 5]
    for period, index, seen, group in [
        ("7D", holidays, ROWS, holidays.day_of_week),
        (7, DAYS, weekdays, DAYS.day_of_week),
        ("1D", office, ROWS, office.hour),
        ("1D", REGULAR["jittered hours"][0], ROWS, HOURS.hour),
    ]:
        values = season(period, index, seen).values[seen]
        indicators = pd.get_dummies(group[seen]).to_numpy(float)
        assert values.shape[1] + 1 == rank(values) == indicators.shape[1]
        assert rank(np.c_[values, indicators]) == indicators.shape[1]


@pytest.mark.parametrize("period", [12, "1 year", 7.5])
def test_dropping_rows_gives_the_season_of_making_them_gaps(period):
    seen = ROWS[(NOISE < 0.5) & (ROWS > 2)]
    dropped = season(period, MONTHS[seen])
    with_gaps = season(period, MONTHS, seen)
    np.testing.assert_allclose(dropped.values, with_gaps.values[seen], atol=1e-12)


def test_off_a_grid_a_period_is_in_the_units_of_the_index():
    wave = np.sqrt(2) * np.cos(2 * np.pi * (UNEVEN - UNEVEN[0]) / 400)
    for period, index in (400, pd.Index(UNEVEN, name="position")), ("400D", UNEVEN_DATES):
        found = season(period, index)
        np.testing.assert_allclose(found.values[:, 0], wave, atol=1e-10)
        assert rank(found.values) == found.values.shape[1] + 1


def test_two_calendar_years_are_two_cycles_and_few_rows_get_few_harmonics():
    assert season("1 year", dates("D", "2021", 730)).values.shape == (730, 52)
    assert season(50, pd.RangeIndex(N), ROWS[::7]).harmonic.max() == 5


@pytest.mark.parametrize(
    ("period", "index", "seen", "message"),
    [
        *[
            (period, MONTHS, ROWS, "must be a positive number")
            for period in (0, -3, np.nan, np.inf, True, "12", "", "often", "-7D", [12, None], {})
        ],
        (pd.NaT, MONTHS, ROWS, "must be a positive number"),
        (1, MONTHS, ROWS, "at least 2 steps of 1 month"),
        ("7D", MONTHS, ROWS, "at least 2 steps of 1 month"),
        (12, MONTHS, ROWS[:23], "only 1.92 of them"),
        (12, MONTHS, ROWS[::12], "only one point of the cycle"),
        (12, MONTHS, ROWS[::35], "at least 6 observed values, but y has 5"),
        (12, UNEVEN_DATES, ROWS, "Give a duration"),
        ("7D", pd.RangeIndex(N), ROWS, "give period as a number"),
    ],
)
def test_a_bad_period_is_named(period, index, seen, message):
    with pytest.raises(ValueError, match=f"^period.*{message}"):
        season(period, index, seen)


LABELS = Labels(DAYS, "y", True)
SEEN = ROWS[ROWS != 4]
FLAG = NOISE > 0
SKY = np.array(["sun", "fog", "rain"])[ROWS % 3]


@pytest.mark.parametrize(
    ("covariates", "expected", "names"),
    [
        (None, np.empty((N, 0)), []),
        (NOISE, NOISE, [0]),
        (NOISE.tolist(), NOISE, [0]),
        (FLAG.tolist(), FLAG, [0]),
        (np.c_[NOISE, FLAG], np.c_[NOISE, FLAG], [0, 1]),
        (pd.Series(FLAG, DAYS, "boolean", "law"), FLAG, ["law"]),
        (pd.Series(FLAG, DAYS, object, "law"), FLAG, ["law"]),
        (DAYS.day.rename("day"), DAYS.day, ["day"]),
        (pl.Series("price", NOISE), NOISE, ["price"]),
        (pl.DataFrame({"a": NOISE, "b": FLAG}), np.c_[NOISE, FLAG], ["a", "b"]),
        (SKY, np.c_[SKY == "rain", SKY == "sun"], ["0=rain", "0=sun"]),
        (
            pd.DataFrame({"sky": pd.Categorical(SKY, ["hail", "sun", "rain", "fog"])}, DAYS),
            np.c_[SKY == "rain", SKY == "fog"],
            ["sky=rain", "sky=fog"],
        ),
    ],
)
def test_covariates_come_in_many_forms(covariates, expected, names):
    values, found = read_covariates(covariates, LABELS, SEEN)
    assert found.tolist() == names and values.dtype == float and values.flags.c_contiguous
    np.testing.assert_array_equal(values, np.c_[expected])


def table(**columns):
    return pd.DataFrame({"price": NOISE} | columns, DAYS)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("price", "a value for each row"),
        (3.0, "a value for each row"),
        (NOISE[1:], "150 rows, but covariates has 149"),
        (np.ones((N, 2, 2)), "two-dimensional"),
        (pd.Series(NOISE), "different indexes"),
        (table(a=np.where(ROWS == 2, np.nan, ROWS)), "'a' has 1 missing.*2019-01-03.*Fill"),
        (table(a=np.where(ROWS == 4, np.nan, ROWS)), "'a'.*2019-01-05.*y is missing there too"),
        (np.ma.masked_array(NOISE, ROWS == 2), "0 has 1 missing.*2019-01-03"),
        (table(a=np.where(ROWS == 2, None, SKY)), "'a' has 1 missing.*2019-01-03"),
        (table(a=np.where(ROWS == 2, np.inf, ROWS)), "'a' has 1 infinite.*2019-01-03"),
        (table(a=DAYS), "'a' holds dates"),
        (table(a=1j * ROWS), "'a' holds complex"),
        (table(a=0.1), "'a' is constant"),
        (table(a="sun"), "'a' is constant"),
        (table(a=ROWS == 4), "'a' is constant where y is observed"),
        (table(a=np.where(ROWS == 4, "hail", SKY)), "'a' has the level 'hail'.*2019-01-05"),
        (table(a=3 - 2 * NOISE), "'a' is constant, or a combination"),
        (table(wet=SKY != "sun", a=SKY), "'a=sun' is constant, or a combination"),
        (table(a=[f"n{k}" for k in np.where(ROWS == 4, 0, ROWS)]), "'a' has 149 levels"),
        (table(a=SKY, **{"a=sun": ROWS}), "two columns the name 'a=sun'"),
        (table(a=np.sqrt(ROWS)), "'a' is the same as y"),
    ],
)
def test_bad_covariates_are_named(covariates, message):
    y = np.where(ROWS == 4, np.nan, np.sqrt(ROWS))
    with pytest.raises(ValueError, match=message) as caught:
        read_covariates(covariates, LABELS, SEEN, y)
    assert "covariates" in str(caught.value)


def test_a_covariate_has_to_differ_from_the_season_and_the_trend():
    waves = season(12, MONTHS).values
    names = pd.Index(["a", "b"])
    check_apart(np.c_[NOISE, ROWS > 70], names, np.c_[waves, ROWS], "the season and the trend")
    check_apart(np.c_[NOISE, ROWS], names, np.empty((N, 0)), "the season")
    for columns, others, message in [
        (np.c_[NOISE, MONTHS.month == 12], waves, r"'b' cannot be told apart from it\."),
        (np.c_[MONTHS.asi8 * 1.0, NOISE], ROWS * 1.0, r"'a' cannot be told apart from it\."),
        (np.c_[NOISE, ROWS - NOISE], ROWS * 1.0, "'b'.*and the columns before it"),
        (np.c_[NOISE, ROWS][:14], waves[:14], "too many"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_apart(columns, names, others, "it")
