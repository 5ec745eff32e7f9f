"""Tables of several units."""

import numpy as np
import pandas as pd
import pytest

from tocsin.tables import Reading, read
from tocsin.tables.reader import read_units

KEY = Reading(key="unit")


@pytest.fixture
def units(rng):
    times = pd.date_range("2025-03-03", periods=40, freq="min")
    return {
        name: pd.DataFrame(rng.normal(size=(40, 3)).round(3), columns=[*"abc"]).assign(
            time=times, unit=name
        )
        for name in ("p2", "007", "p10")
    }


LAYOUTS = {
    "in blocks": lambda whole: whole,
    "by time": lambda whole: whole.sort_values("time", kind="stable"),
    "newest first": lambda whole: whole.sort_values("time", kind="stable", ascending=False),
    "long": lambda whole: whole.melt(["time", "unit"], var_name="tag"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "folder"])
def test_every_layout_gives_each_unit_its_own_rows(units, layout, form, tmp_path):
    source = whole = LAYOUTS[layout](pd.concat(units.values(), ignore_index=True))
    if form == "folder":
        for name, own in whole.groupby("unit"):
            own.to_csv((source := tmp_path) / f"{name}.csv", index=False)
    elif form != "frame":
        getattr(whole, f"to_{form}")(source := tmp_path / f"units.{form}", index=False)
    tables = read_units(source, KEY)
    assert sorted(table.unit for table in tables) == sorted(units)
    for table in tables:
        assert (table.columns, table.warnings) == (("a", "b", "c"), ())
        np.testing.assert_array_equal(table.values, units[table.unit][[*"abc"]])
        np.testing.assert_array_equal(table.times, units[table.unit]["time"])


def test_numbered_units_are_no_signal_and_disorder_within_one_is_told(units):
    whole = pd.concat(units.values(), ignore_index=True).assign(unit=np.repeat([1, 2, 3], 40))
    whole.loc[50, "time"] = whole.loc[40, "time"]
    tables = read_units(whole, KEY)
    assert ([table.unit for table in tables], tables[0].columns) == (["1", "2", "3"], (*"abc",))
    assert "out of order in 1 row (row 50)" in tables[-1].warnings[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda whole: whole,
        LAYOUTS["by time"],
        lambda whole: whole.rename(columns={"unit": "where"}),
        lambda whole: whole.drop(columns="time").assign(unit=np.repeat([1, 2, 3], 40)),
    ],
    ids=["in blocks", "by time", "any name", "numbered, without times"],
)
def test_a_table_of_units_suggests_its_key(units, change):
    whole = change(pd.concat(units.values(), ignore_index=True))
    name = "where" if "where" in whole else "unit"
    assert any(f'Give --key "{name}"' in doubt for doubt in read(whole).warnings)


@pytest.mark.parametrize(
    "column",
    [
        {"mode": ["idle"] * 20 + ["run"] * 20},
        {"pump": [0] * 20 + [1] * 20},
        {"pump": [0] * 10 + [1] * 10 + [2] * 10 + [0] * 10},
        {"batch": np.repeat([*"wxyz"], 10)},
    ],
)
def test_a_mode_a_switch_or_a_batch_is_no_key(units, column):
    assert not any("--key" in doubt for doubt in read(units["p2"].assign(**column)).warnings)
