import pytest
from hypothesis import given
from hypothesis import strategies as st

import tocsin
from tocsin import TocsinError
from tocsin.tables.formats.line_protocol import metrics_in

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
START = 1_744_617_600 * 10**9
names = st.text('ab ,="é#', min_size=1).map(lambda text: f"x{text}x")
values = (
    st.booleans() | st.integers(-(2**52), 2**52) | st.floats(-1e300, 1e300) | st.text('a ,="\\')
)


def escaped(name, marks=",= "):
    return "".join(f"\\{letter}" if letter in marks else letter for letter in name)


def spelled(value):
    if isinstance(value, str):
        return '"' + escaped(value, '"\\') + '"'
    return f"{value}i" if type(value) is int else repr(value)


@given(names, st.dictionaries(names, names), st.dictionaries(names, values, min_size=1))
def test_what_is_written_by_the_rules_is_read_back(name, tags, fields):
    head = [escaped(name, ", "), *(f"{escaped(key)}={escaped(own)}" for key, own in tags.items())]
    cells = [f"{escaped(key)}={spelled(own)}" for key, own in fields.items()]
    assert metrics_in(f"{','.join(head)} {','.join(cells)} {START}\r\n") == [
        {"name": name, "tags": tags, "fields": fields, "timestamp": START}
    ]


def lines(*series):
    return "".join(
        f"{own.format(row + place / 10)} {START + row * 10**10}\n"
        for row in range(30)
        for place, own in enumerate(series)
    )


def test_one_series_is_a_table_of_its_fields(read_text):
    table = read_text(lines("pump,site=north flow={},on=t"))
    assert table.columns == ("flow", "on")
    assert table.values[2].tolist() == [2, 1]
    assert str(table.times[1]) == "2025-04-14T08:00:10.000000"


def test_several_series_are_named_as_they_are_live(read_text):
    table = read_text(
        lines("cpu,cpu=0,host=a idle={}", "cpu,cpu=1,host=a idle={}", "mem,host=a used={}")
    )
    assert table.columns == ("cpu 0 idle", "cpu 1 idle", "mem used")
    assert table.values[2].tolist() == [2, 2.1, 2.2]


def test_a_tag_may_be_the_key(tmp_path):
    (path := tmp_path / "lines").write_text(lines("pump,id=a flow={}", "pump,id=b flow={}"))
    model = tocsin.fit(path, key="id")
    assert (model.units, model.columns) == (("a", "b"), ("flow",))


def test_a_broken_line_is_named(read_text):
    with pytest.raises(TocsinError, match=r'line 31: "pump flow=" is not a whole line'):
        read_text(lines("pump flow={}") + "pump flow=\n")
