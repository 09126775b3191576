"""Dates and durations as inputs. Each output is a straight line in a time that the test counts itself."""

import datetime as dt
import json
import pickle
from zoneinfo import ZoneInfo

import interpolet as ip
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from interpolet._base import iso8601
from interpolet._inputs.box import Box

BERLIN = ZoneInfo("Europe/Berlin")
DAYS = np.arange(12.0)
DATES = pd.date_range("2021-03-01", periods=12)
NOON = "2021-03-04T12:00"
FIRST_OF_MARCH = 18_687  # 51 years with 13 leap days, and 59 days
# It learns nothing, and so is quick.
PLAIN = {"kernel": ip.Matern(2.5, 3), "noise": 0}


def about(expected):
    return pytest.approx(expected, abs=2e-3)


@pytest.fixture(scope="module")
def line():
    return ip.fit_data({"t": DATES}, DAYS, **PLAIN)


@pytest.fixture(scope="module")
def zoned():
    """Berlin's clocks go from two to three on this night."""
    return ip.fit_data(
        {"t": pd.date_range("2021-03-27 20:00", periods=12, freq="h", tz=BERLIN)}, DAYS, **PLAIN
    )


@pytest.fixture(scope="module")
def mixed():
    rows = {"t": DATES.repeat(2), "site": ["a", "b"] * 12, "depth": np.tile([1.0, 2, 2, 1], 6)}
    return ip.fit_data(pd.DataFrame(rows), DAYS.repeat(2), **PLAIN)


COLUMNS = {
    "days": DATES.to_numpy("M8[D]"),
    "nanoseconds": DATES.to_numpy("M8[ns]"),
    "column": DATES.to_numpy("M8[h]")[:, None],
    "index": DATES,
    "series": pd.Series(DATES, name="t"),
    "frame": pd.DataFrame({"t": DATES}),
    "periods": DATES.to_period("D"),
    "dates": list(DATES.date),
    "datetimes": list(DATES.to_pydatetime()),
    "rows": [[date] for date in DATES.to_numpy("M8[ns]")],
    "text": [f"2021-03-{day:02}" for day in range(1, 13)],
    "arrow": pa.table({"t": list(DATES.date)}),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_every_kind_of_column_gives_the_same_days(kind):
    model = ip.fit_data(COLUMNS[kind], DAYS, **PLAIN)
    assert model.runs.points[:, 0].tolist() == (FIRST_OF_MARCH + DAYS).tolist()
    assert model(NOON) == about(3.5)


@pytest.mark.parametrize("kind", sorted(COLUMNS.keys() - {"arrow"}))
def test_every_kind_of_column_is_a_query(line, kind):
    assert line(COLUMNS[kind]) == about(DAYS)


@pytest.mark.slow
def test_every_question_takes_dates(line):
    x = np.array([NOON, "2021-03-08"], "M8[m]")
    assert line.gradient(x)[:, 0] == about([1, 1])
    assert line.hessian(x).ravel() == pytest.approx([0, 0], abs=0.01)
    assert np.diag(line.covariance(x, list(x))) == pytest.approx(line.std(x) ** 2, abs=1e-9)
    assert line.sample(x, 2, rng=0) == pytest.approx(np.array([[3.5, 7]] * 2), abs=0.05)
    assert line(pd.Timestamp(NOON)) == line({"t": dt.datetime(2021, 3, 4, 12)}) == line(x[0])
    assert line.effect("t", x) == about([3.5, 7])
    assert line(x[:0]).shape == line([]).shape == (0,)
    assert line.bounds == {"t": (np.datetime64("2021-03-01"), np.datetime64("2021-03-12"))}


def test_a_model_takes_its_own_arrays(line):
    assert line(line.maximize().x) == about([11])
    assert line(line.runs.points) == about(DAYS)


def test_rows_mix_dates_labels_and_numbers(mixed):
    date, frame = np.datetime64("2021-03-05", "ns"), pd.DataFrame({"depth": [1], "site": "a", "t": DATES[4]})
    for x in (
        [date, "a", 1],
        [[DATES[4], "a", 1]],
        frame,
        frame.iloc[0],
        frame[["t", "site", "depth"]].values,
    ):
        assert np.ravel(mixed(x)) == about([4])
    with pytest.raises(ValueError, match=r"shape \(m, 3\)"):
        mixed([date, "a"])
    with pytest.raises(TypeError, match="as depth does; got dates or durations"):
        mixed([date, "a", np.timedelta64(1, "ns")])


def test_zones_name_the_same_instants(zoned):
    for x in (
        "2021-03-28T03:00+02:00",
        "2021-03-28T01:00Z",
        dt.datetime(2021, 3, 28, 3, tzinfo=BERLIN),
        pd.Series(pd.to_datetime(["2021-03-27 21:00"]).tz_localize("America/New_York")),
        pa.array([dt.datetime(2021, 3, 28, 1, tzinfo=dt.UTC)], pa.timestamp("ns", "Asia/Tokyo")),
    ):
        assert np.ravel(zoned(x)) == about([6])
    assert zoned.gradient("2021-03-28T01:00Z") == pytest.approx([24], rel=1e-3)
    assert [end.isoformat() for end in zoned.bounds["t"]] == [
        "2021-03-27T20:00:00+01:00",
        "2021-03-28T08:00:00+02:00",
    ]


def test_an_hour_that_comes_twice_is_two_hours():
    twice = [dt.datetime(2021, 10, 31, 2, 30, tzinfo=BERLIN, fold=fold) for fold in (0, 1)]
    assert 24 * np.ptp(ip.fit_data(twice, [0, 1], **PLAIN).runs.points) == pytest.approx(1)


def test_nanoseconds_stay_apart():
    stamps = np.datetime64("2021-03-04T10:00:00.123456789") + 2 * np.arange(12)
    model = pickle.loads(pickle.dumps(ip.fit_data(stamps, DAYS, **PLAIN)))
    for x in (stamps[3] + 1, pd.Timestamp(stamps[3] + 1), "2021-03-04T10:00:00.123456796"):
        assert model(x) == about(3.5)
    assert model.bounds == [(stamps[0], stamps[-1])]


def test_dates_beyond_the_range_of_nanoseconds():
    model = ip.fit_data(np.datetime64("1000") + 100 * np.arange(12), DAYS, **PLAIN)
    assert model([np.datetime64("1500-01-01"), np.datetime64("2000-01-01", "ns")]) == about([5, 10])
    assert model(dt.date(1250, 1, 1)) == about(2.5)


@pytest.mark.parametrize("column", [np.arange(12).astype("m8[h]"), pd.to_timedelta(DAYS, "h")])
def test_durations(column):
    model = ip.fit_data(column, DAYS, **PLAIN)
    for x in (dt.timedelta(minutes=210), np.timedelta64(12_600, "s"), pd.Timedelta("3.5h"), "PT3H30M"):
        assert model(x) == about(3.5)
    with pytest.raises(TypeError, match="is a number"):
        model(0.1)
    with pytest.raises(ValueError, match="no fixed length"):
        model(np.timedelta64(1, "M"))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (18_690, "is a number, where a date"),
        ({"t": [18_690.0]}, "is a number, where a date"),
        (np.array([18_690.0, 18_691]), "is a number, where a date"),
        (np.array([[2021.2]]), "number 2021.2 for t, which takes dates.*days since 1970-01-01"),
        ("03/04/2021", "ambiguous, as the day or the month"),
        ("2021-02-30", "no date: day"),
        ([NOON, pd.NaT], "row 1: the time is missing"),
        (np.array([NOON, "NaT"], "M8[s]"), "row 1: the time is missing"),
        (np.ma.masked_array(DATES.values, DAYS == 2), "row 2: the time is masked"),
        (NOON + "Z", "has dates with a time zone, but t takes dates without"),
        (DATES.tz_localize("UTC"), "has dates with a time zone, but t takes dates without"),
        (dt.timedelta(3), "has durations, but t takes dates"),
    ],
)
@pytest.mark.parametrize("outside", ["raise", "clip"])
def test_a_wrong_query_is_refused_with_the_cause(line, x, cause, outside):
    with pytest.raises((TypeError, ValueError), match=cause):
        line(x, outside=outside)


def test_dates_outside_the_range(line):
    with pytest.raises(ValueError, match="2022-01-01 is outside the range of t, 2021-02-27T21:36:00 to"):
        line("2022-01-01")
    assert np.isnan(line(["2022-01-01", NOON], outside="nan")).tolist() == [True, False]


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([DATES[0], DATES[1].tz_localize("UTC")], "row 1: dates with a time zone.*cannot be mixed"),
        (pd.Series([DATES[0], None]), r"row 1: the time is missing \(NaT\)"),
        (pd.Series([DATES[0], None]).dt.tz_localize(BERLIN), "row 1: the time is missing"),
        ([DATES[0], 5], "row 1: 5 is a number"),
        (["25/03/2021", "03/04/2021"], "row 1: '03/04/2021' is ambiguous"),
        (["25.03.2021", "26.03.2021"], "row 0: '25.03.2021' is no ISO 8601 date"),
        ([dt.datetime(2021, 3, 28, hour, 30, tzinfo=BERLIN) for hour in (1, 2)], "02:30:00 does not exist"),
    ],
)
def test_a_wrong_column_is_refused_with_the_cause(x, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ip.fit_data({"t": x}, [0, 1])


def test_times_are_no_numbers(zoned):
    model = ip.fit_data({"t": DAYS}, DAYS, **PLAIN)
    for x in ({"t": DATES}, DATES.values, np.array([np.timedelta64(1, "ns"), 2.0], object)):
        with pytest.raises(TypeError, match="must hold real numbers"):
            model(x)
    with pytest.raises(TypeError, match="is a number, where a date"):
        ip.fit_data({"t": DAYS}, DAYS, bounds={"t": (DATES[0], DATES[-1])})
    with pytest.raises(ValueError, match="say which zone"):
        zoned(dt.date(2021, 3, 28))


@pytest.mark.parametrize(
    "words", [["2021-03-04", "2021-03-05"], ["03/04/2021", "03/05/2021"], ["P1D", "P2D"]]
)
def test_a_few_words_that_repeat_stay_labels(words):
    assert ip.fit_data({"batch": words * 3}, [0, 1] * 3, **PLAIN).bounds == {"batch": ip.Choice(words)}


def test_bounds_may_be_dates():
    model = ip.fit_data({"t": DATES}, DAYS, bounds={"t": ("2021-01-01", dt.date(2022, 1, 1))})
    assert model.limits.tolist() == [[FIRST_OF_MARCH - 59, FIRST_OF_MARCH + 306]]
    with pytest.raises(ValueError, match="2021-03-01 is outside the range of t"):
        ip.fit_data({"t": DATES}, DAYS, bounds={"t": (DATES[1], DATES[-1])})
    with pytest.raises(ValueError, match="low < high"):
        Box([(DATES[1], DATES[0])])


def test_a_function_gets_dates_by_name():
    def days(t):
        return (t - np.datetime64("2021-03-01")) / np.timedelta64(1, "D")

    assert ip.fit(days, {"t": (DATES[0], DATES[-1])}, level=3, named=True)(NOON) == about(3.5)


def test_a_study_keeps_its_runs_when_a_short_range_grows(here):
    study = ip.Study("s.db", bounds={"t": ("2021-03-04T10:00:00", "2021-03-04T10:00:10")}, outputs=["y"])
    study.add({"t": ["2021-03-04T10:00:03"]}, [1.0])
    study.edit(bounds={"t": ("2021-03-01", "2021-04-01")})
    assert study.table()["t"] == [np.datetime64("2021-03-04T10:00:03")]
    with pytest.raises(ValueError, match="another kind"):
        study.edit(bounds={"t": (0, 1)})


def test_table_axes():
    depth, dates = np.array([0.0, 1, 2]), DATES[:5].tz_localize(BERLIN)
    cells = np.add.outer(DAYS[:5], 10 * depth)
    array = xr.DataArray(cells, {"t": DATES[:5], "depth": depth})
    shuffled = pd.DataFrame(cells, dates, pd.Index(depth, name="depth")).iloc[[3, 0, 4, 1, 2]]
    assert ip.fit_table(array)([NOON, 1]) == about(13.5)
    assert ip.fit_table({"t": DATES[4::-1], "depth": depth}, array)([NOON, 1]) == about(13.5)
    assert ip.fit_table({"t": dates, "depth": depth}, shuffled)([NOON + "+01:00", 1]) == about(13.5)
    with pytest.raises(ValueError, match="got 2021-03-03 and then 2021-03-02"):
        ip.fit_table([DATES[[0, 2, 1]]], [0, 1, 2])


def test_files_and_pickles_keep_the_zone(zoned, here):
    zoned.save("m")
    for model in (ip.load("m"), pickle.loads(pickle.dumps(zoned))):
        assert model("2021-03-28T01:10Z") == zoned("2021-03-28T01:10Z")
        assert model.bounds["t"][0].tzinfo == BERLIN
    content = (here / "m").read_bytes()
    (stored,) = json.loads(content[20 : 20 + int.from_bytes(content[12:20], "little")])["grid"]["inputs"]
    assert stored[1] == pytest.approx(FIRST_OF_MARCH + 26 + 19 / 24, abs=1e-10)
    assert stored[3:] == [False, None, {"time": "zoned", "origin": 0, "zone": "Europe/Berlin"}]


def test_spans_in_the_unit_cube():
    dates, numbers, logarithmic = Box([(DATES[0], DATES[10]), (0, 50), ip.Log(1, 9)]).inputs
    for span in (2.5, dt.timedelta(hours=60), np.timedelta64(60, "h"), pd.Timedelta("60h")):
        assert dates.unit_span("period", span) == 0.25
    assert numbers.unit_span("period", 5) == 0.1
    for item, span, cause in (
        (numbers, np.timedelta64(5, "ns"), "must be a number"),
        (dates, DATES[0], "must be a duration"),
        (dates, dt.timedelta(0), "positive"),
        (logarithmic, 2, "evenly spaced"),
    ):
        with pytest.raises((TypeError, ValueError), match=cause):
            item.unit_span("period", span)


def test_the_regressor_takes_dates():
    from interpolet.sklearn import Regressor

    regressor = Regressor(**PLAIN).fit(pd.DataFrame({"t": DATES.as_unit("ns"), "u": DAYS}), DAYS)
    assert regressor.predict(pd.DataFrame({"t": DATES.as_unit("s"), "u": DAYS})) == about(DAYS)


@pytest.mark.parametrize(
    "text",
    [
        "2021-03-04",
        "2021-03",
        "2021/3/4 9:05",
        "1969-12-31T23:59:59.999999999",
        "2021-03-04 10:20:30-03:30",
        "20210304T102030Z",
        "2021-03-04T10+0530",
    ],
)
def test_text_is_read_as_pandas_reads_it(text):
    assert iso8601.parse(text).nanos == pd.Timestamp(text).value


@pytest.mark.parametrize("text", ["P1DT2H3M4.5S", "-PT90M", "P2W", "3 days", "-1 days +23:00:00.25", "P0D"])
def test_durations_are_read_as_pandas_reads_them(text):
    nanos = pd.Timedelta(text).value
    assert iso8601.parse(text).nanos == nanos == pd.Timedelta(iso8601.duration_text(nanos)).value


@pytest.mark.parametrize(
    "text", ["2021-03-04+01:00", "2021-03-04T10.5", "2021-03-04T25:00", "P1M", "P", "PT"]
)
def test_text_with_no_sure_meaning_is_refused(text):
    with pytest.raises(ValueError, match=r"is no|ambiguous"):
        iso8601.parse(text)


@pytest.mark.parametrize("zones", [["", ""], ["Z", "-03:30"]])
def test_whole_columns_of_text_are_read_as_pandas_reads_them(zones):
    texts = [f"1969-12-31T23:59:59.25{zones[0]}", f"2021-03-04 10:20{zones[1]}"]
    assert iso8601.parse_usual(texts)[0].tolist() == [pd.Timestamp(text).value // 1000 for text in texts]
