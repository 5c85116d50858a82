"""Polars and Arrow tables mean what pandas' do, and no table shares its memory with a result."""

import datetime
import sys
import tracemalloc
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.tables import same, table, xs

import matchkit as mk

KINDS = {
    "pandas": lambda data: data,
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "arrow in pandas": lambda data: pa.table(data).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.fixture(params=["with pyarrow", "without"])
def maybe_pyarrow(request, monkeypatch):
    """Gives the call after which pyarrow may no longer be imported."""
    return lambda: monkeypatch.setitem(sys.modules, "pyarrow", None) if request.param == "without" else None


@pytest.mark.parametrize("unit", ["ms", "ns"])
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles", "UTC"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_date_in_a_condition_is_that_day_in_the_columns_zone(kind, zone, unit):
    hours = pd.date_range("2020-01-28", periods=200, freq="h", tz=zone, unit=unit)
    data = table().assign(day=hours.where(np.arange(200) != 7))
    given = KINDS[kind](data)
    kept = 'if day >= "2020-02-01" & !missing(day)'
    assert mk.select(given, kept).index.tolist() == list(range(4 * 24, 200))
    fit = mk.run(f"nnmatch y w x0 day {kept}", given)
    same(fit, mk.nnmatch(data.iloc[4 * 24 :], "y", "w", ["x0", "day"]))
    assert fit.data["day"].iloc[0].isoformat() == hours[4 * 24].isoformat()


def test_a_fixed_offset_and_the_hour_that_repeats():
    start = datetime.datetime(2020, 10, 25, tzinfo=datetime.UTC)
    moments = [start + datetime.timedelta(minutes=30 * step) for step in range(5)]
    zones = {
        "Europe/Rome": zoneinfo.ZoneInfo("Europe/Rome"),
        "+05:30": datetime.timezone(datetime.timedelta(hours=5.5)),
    }
    for name, zone in zones.items():
        found = mk.as_frame(pa.table({"at": pa.array(moments, pa.timestamp("s", name))}))["at"]
        assert [each.isoformat() for each in found] == [each.astimezone(zone).isoformat() for each in moments]


def values(series):
    return [None if pd.isna(value) else value for value in series]


def test_every_value_of_a_polars_table_arrives(maybe_pyarrow):
    labels = ["b", None, "é", "b", "", "b", "b", "b", "b", "b"]
    data = pl.DataFrame(
        {
            "repeated": labels,
            "distinct": [None, *"abcdefghi"],
            "empty": pl.Series([None] * 10, dtype=pl.String),
            "category": pl.Series(labels, dtype=pl.Categorical),
            "enum": pl.Series(labels, dtype=pl.Enum(["é", "unused", "b", ""])),
            "id": [None, *range(2**60, 2**60 + 9)],
            "unsigned": pl.Series([None, *range(2**63, 2**63 + 9)], dtype=pl.UInt64),
            "small": pl.Series([None, *range(9)], dtype=pl.Int8),
        }
    )
    maybe_pyarrow()
    frame = mk.as_frame(data)
    assert {name: values(frame[name]) for name in frame} == data.to_dict(as_series=False)
    assert list(frame["enum"].cat.categories) == ["é", "unused", "b", ""]
    assert list(frame["category"].cat.categories) == ["", "b", "é"]


def test_every_value_of_an_arrow_table_arrives():
    text = pa.chunked_array([["b", None], ["a", "b"]])
    numbers = pa.array([10, 2, None, 2])
    data = pa.table(
        {
            "text": text,
            "large": text.cast(pa.large_string()),
            "coded": pa.chunked_array([chunk.dictionary_encode() for chunk in text.chunks]),
            "numbers": numbers,
            "coded numbers": numbers.dictionary_encode(),
        }
    )
    frame = mk.as_frame(data)
    assert {name: values(frame[name]) for name in frame} == data.to_pydict()
    assert list(map(str, frame["coded numbers"].cat.categories)) == ["2", "10"]


def test_unused_text_makes_no_string_for_each_row_and_can_still_be_used(maybe_pyarrow, monkeypatch):
    data = table(rows=5_000)
    texts = {f"t{number}": "kind " + (data["gauge"] + number).astype(str) for number in range(40)}
    wide = pl.from_pandas(data.assign(**texts))
    expected = mk.nnmatch(data.assign(**texts), "y", "w", xs(2), exact="t39")
    maybe_pyarrow()
    mk.as_frame(wide.head())  # imports are not to be counted
    tracemalloc.start()
    frame, held = mk.as_frame(wide), tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held / frame.size < sys.getsizeof("") / 3
    monkeypatch.undo()
    same(mk.nnmatch(wide, "y", "w", xs(2)).refit(exact="t39"), expected)


NAMES = ["y", "w", "x0", "x1"]
BUILT_ON = {
    "one array": lambda a: pd.DataFrame(a, columns=NAMES, copy=False),
    "its columns": lambda a: pd.DataFrame(dict(zip(NAMES, a.T, strict=True)), copy=False),
    "masked": lambda a: pd.DataFrame(
        {name: pd.arrays.FloatingArray(x, np.isnan(x)) for name, x in zip(NAMES, a.T, strict=True)}, copy=False
    ),
    "arrow": lambda a: pa.table(list(a.T), NAMES),
    "arrow in pandas": lambda a: pa.table(list(a.T), NAMES).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda a: pl.DataFrame(dict(zip(NAMES, a.T, strict=True))),
}


@pytest.mark.parametrize("kind", BUILT_ON)
def test_editing_the_array_behind_a_table_does_not_reach_a_result(kind):
    clean = table()[NAMES]
    array = np.array(clean, dtype=float, order="F")
    data = BUILT_ON[kind](array)
    fits = mk.nnmatch(data, "y", "w", xs(2)), mk.run("y w x0 x1", data), mk.match(data, "w", xs(2))
    array[:, [0, 2]] = array[::-1, [0, 2]]
    assert np.asarray(data["y"])[0] == clean["y"].iloc[-1]  # the table did change
    for fit in fits[:2]:
        same(fit.refit(matches=2), mk.nnmatch(clean, "y", "w", xs(2), matches=2))
    same(fits[2].effect("y"), mk.match(clean, "w", xs(2)).effect("y"))


def test_editing_the_array_behind_the_index_does_not_relabel_a_result():
    labels = np.arange(200) * 2
    fit = mk.nnmatch(table().set_axis(pd.Index(labels, copy=False)), "y", "w", xs(2))
    labels += 1
    assert fit.units.index.tolist() == list(range(0, 400, 2))
