"""Real exports, against the readings that their makers describe."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from tocsin.tables import Reading, read


@pytest.mark.parametrize(
    ("name", "shape", "start", "first_value", "warning"),
    [
        ("AirQualityUCI.csv", (9357, 13), "2004-03-10T18:00", 2.6, "-200 looks like a code"),
        ("campbell_toa5.dat", (96, 94), "2022-06-29T17:14", -999, "-999 looks like a code"),
        ("hobo_title_semicolon.txt", (20884, 2), "2021-04-08T23:00", 18.771, ""),
        ("pi_bad_data.csv", (46415, 1), "2013-06-06T00:04", 43.25, '"Bad Data" 60 times'),
        ("siemens_insight_trend.csv", (687, 162), "2017-12-26T00:00", 2.42, '"Data Loss"'),
    ],
)
def test_exports_need_no_options(public_data, name, shape, start, first_value, warning):
    table = read(public_data / "exports" / name)
    assert (table.values.shape, table.values[0, 0]) == (shape, first_value)
    assert table.times[0] == np.datetime64(start)
    assert warning in " ".join(table.warnings)


def test_a_long_export_agrees_with_polars_own_pivot(public_data):
    path = public_data / "exports" / "openaq_long.csv"
    table = read(path, Reading(name_columns=("location", "parameter"), value_column="value"))
    long = pl.read_csv(path).with_columns(key=pl.format("{} {}", "location", "parameter"))
    wide = long.pivot("key", index="date", values="value", aggregate_function="mean").sort("date")
    assert len(table.columns) == 5
    assert_array_equal(table.values, wide.select(table.columns))
