import numpy as np
import pytest

import tocsin
from tocsin import TocsinError


def column(*cells, name="x"):
    return f"n;{name}\n" + "".join(f"7;{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["5026 MiB", "998 MiB", "1.5 GiB"], [5026, 998, 1536]),
        (["900 W", "950W", "1.2 kW"], [900, 950, 1200]),
        (["21,5 °C", "-3,0 °C", "22 °C"], [21.5, -3, 22]),
        (["2 ms", "900 µs", "3 ms", "1.5 s"], [2, 0.9, 3, 1500]),
        (["812 kb/s", "2 Mb/s", "7 kb/s"], [812, 2000, 7]),
        (["987", "1.5 K", "2 Mil"], [987, 1500, 2e6]),
        (["$1.50", "$2.25"], [1.5, 2.25]),
    ],
)
def test_a_column_is_read_in_its_commonest_unit(read_text, cells, numbers):
    assert read_text(column(*cells)).values[:, 1].tolist() == pytest.approx(numbers)


def test_the_name_and_the_option_overrule(read_text):
    content = column("1 GiB", "2 GiB", name="used [MiB]")
    assert read_text(content).values[:, 1].tolist() == [1024, 2048]
    assert read_text(content, units={"used [MiB]": "GiB"}).values[:, 1].tolist() == [1, 2]


def test_a_unit_that_does_not_convert_is_refused(read_text):
    with pytest.raises(TocsinError, match=r'line 5: .* has "70 °F", but is read in "°C"'):
        read_text(column(*["21 °C"] * 3, *["70 °F"] * 2))


def test_each_signal_of_a_long_table_has_its_own(read_text):
    cells = [("a", "1 kW"), ("b", "3 bar"), ("a", "500 W"), ("b", "4 bar"), ("a", "2 kW")]
    lines = (f"2025-01-0{n // 2 + 1},{name},{cell}\n" for n, (name, cell) in enumerate(cells))
    table = read_text("time,tag,value\n" + "".join(lines))
    np.testing.assert_array_equal(table.values, [[1, 3], [0.5, 4], [2, np.nan]])


def test_a_saved_model_keeps_its_unit(saved, tmp_path, rng):
    sizes = rng.normal(1000, 10, 600).round(1)
    tocsin.fit(saved(column(*(f"{size} MiB" for size in sizes))), 100).save(tmp_path / "model")
    model = tocsin.load(tmp_path / "model")
    today = model.detect(
        saved(column(*(f"{size / 1024} GiB" for size in sizes[:50]), *["2 GiB"] * 9))
    )
    assert today.incidents[-1].columns[0].observed == pytest.approx(2048, rel=0.3)
    assert today.in_alarm[:50].sum() < 25
