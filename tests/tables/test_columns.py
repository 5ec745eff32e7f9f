"""Numbers, and which columns are signals."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError


def lines(header, row, count=30):
    return "\n".join([header, *(row(n) for n in range(count))])


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1\u00a0234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("1.234.567", 1234567),
        ("1,234,567", 1234567),
        ("0,125", 0.125),
        ("1,5E-3", 0.0015),
        ("1.5D+03", 1500),
        (" +.5 ", 0.5),
        ("\u22122.5", -2.5),
        ("2.5-", -2.5),
        ("(2.5)", -2.5),
        ("45 %", 45),
        ("\uff11\uff12", 12),
    ],
)
def test_numbers_as_people_write_them(read_text, cell, number):
    assert read_text(f"a\tb\n7\t1\n{cell}\t2\n").values[:, 0].tolist() == [7, number]


def test_other_columns_settle_a_mark_before_three_digits(read_text):
    content = "a;b\n1,5;1.234\n2,5;987\n"
    assert read_text(content).values[:, 1].tolist() == [1234, 987]
    assert read_text(content, wanted=["b"]).values[:, 0].tolist() == [1234, 987]
    assert "thousands" in read_text(content).warnings[0]


@pytest.mark.parametrize("content", ["a\tb\n1,234\t5\n987\t6\n", "a;b\n1.234;5\n987;6\n"])
def test_a_mark_that_nothing_settles_is_asked_about(read_text, content):
    with pytest.raises(TocsinError, match=r'"1.234" in "a".*--decimal'):
        read_text(content)
    readings = {read_text(content, decimal=mark).values[0, 0] for mark in ".,"}
    assert readings == {1.234, 1234}


def test_status_words_are_gaps_and_are_counted(read_text):
    table = read_text("a,b\n1,2\nBad Data,3\n#DIV/0!,4\nBad Data,n/a\ninf,-\n")
    assert np.isnan(table.values).sum(axis=0).tolist() == [4, 2]
    (warning,) = table.warnings
    assert '3 cells (the first on line 3) of "a": "Bad Data" 2 times, "#DIV/0!" 1 time' in warning


def test_declared_codes_and_words_are_gaps_without_a_warning(read_text):
    table = read_text("a,b\n1,E 12\n-9999.0,E 12\n3,4\n", missing=["-9999", "e 12"])
    assert_array_equal(table.values, [[1, np.nan], [np.nan, np.nan], [3, 4]])
    assert table.warnings == ()


def test_a_likely_code_gets_a_hint_and_an_ordinary_extreme_does_not(read_text):
    (hint,) = read_text(lines("a,b", lambda n: f"{n % 7 or -9999},{999 - n % 9}")).warnings
    assert hint.startswith('-9999 looks like a code for a missing value in "a".')


@pytest.mark.parametrize("wanted", [None, ["p"]])
def test_a_unit_that_only_the_last_cells_have_stops_the_reading(read_text, wanted):
    content = lines("p,q", lambda n: "12.5 bar,1" if n >= 20 else "12.5,1")
    with pytest.raises(TocsinError, match=r'line 22: the column "p" has "12.5 bar"'):
        read_text(content, wanted)


def test_one_spoiled_number_is_a_gap_that_is_named(read_text):
    table = read_text(lines("p,q", lambda n: "about 12,1" if n == 5 else "12.5,1"))
    assert np.isnan(table.values).sum() == 1
    assert '"about 12" in "p"' in table.warnings[0]
    assert "line 7" in table.warnings[0]


def test_text_with_numbers_in_it_is_not_left_out_quietly(read_text):
    assert '"T=12.5" (line 2)' in read_text("a,b\nT=12.5,1\nT=13.5,2\n").warnings[0]


def test_switches_are_signals(read_text):
    table = read_text("a,b,c\nTRUE,on,Open\nfalse,OFF,closed\n")
    assert table.values.tolist() == [[1, 1, 1], [0, 0, 0]]


def test_what_is_left_out_is_said(read_text):
    header = "Record,time_s,device_id,site,spare,flow,setpoint"
    table = read_text(lines(header, lambda n: f"{n + 5},{n / 10},77,Köln,,{n % 3},4"))
    assert table.columns == ("flow", "setpoint")
    said = " ".join(table.notes)
    for note in ('counter: "Record"', 'time: "time_s"', 'id: "device_id"', 'empty: "spare"'):
        assert note in said
    assert 'text: "site"' in said


def test_a_name_alone_or_a_ramp_alone_drops_nothing(read_text):
    header = "energy,n,T,Id,response_time"
    table = read_text(lines(header, lambda n: f"{n},{1400 + n * n},{20 + n},{n % 4},{n * 2}"))
    assert table.columns == tuple(header.split(","))
    assert '"energy" goes up evenly' in table.warnings[0]


def test_a_label_is_kept_with_a_warning(read_text):
    content = lines("flow,anomaly", lambda n: f"{n % 3},{n // 20}")
    assert '--ignore "anomaly"' in read_text(content).warnings[0]
    assert read_text(content, ignore="Anomaly").columns == ("flow",)
    assert read_text(content, wanted=["anomaly"]).warnings == ()


def test_columns_are_chosen_by_name_even_with_commas_in_it(read_text):
    content = "index;Temp, C;b\n1;2;3\n2;2;3\n3;2;3\n"
    assert read_text(content, columns="b,Temp, C,index").columns == ("b", "Temp, C", "index")
    assert read_text(content, ignore=["Temp", " C"]).columns == ("b",)


@pytest.mark.parametrize("option", ["columns", "ignore", "time", "name_columns"])
def test_a_mistyped_name_is_an_error(read_text, option):
    with pytest.raises(TocsinError, match=r'no column "flwo". Did you mean "flow"\?'):
        read_text("flow,b\n1,2\n", **{option: "flwo"})


def test_text_cannot_be_asked_for_as_a_signal(read_text):
    with pytest.raises(TocsinError, match=r'"site" of pump\.csv holds text'):
        read_text("site,b\nKöln,2\n", columns="site")


def test_a_model_gets_its_columns_whatever_they_look_like(read_text):
    content = lines("Index,junk,Spare ,flow", lambda n: f"{n},3 kg,,{n % 3}")
    table = read_text(content, wanted=["flow", "spare", "index"])
    assert table.columns == ("flow", "spare", "index")
    assert_array_equal(table.values[4], [1, np.nan, 4])
    assert table.notes == table.warnings == ()


def test_options_from_the_fitted_file_give_way_to_a_new_one(read_text):
    said = {"time": "stamp", "ignore": "label", "time_format": "%d.%m.%Y", "name_columns": "tag"}
    table = read_text("time,a\n2024-01-01,1\n", wanted=["a"], **said)
    assert (table.values.tolist(), str(table.times[0])[:10]) == ([[1]], "2024-01-01")


def test_a_model_without_names_takes_named_signals_in_order(read_text):
    assert read_text("time,a,b\n2024-01-01,1,2\n", wanted=["0", "1"]).values.tolist() == [[1, 2]]


def test_a_name_spoiled_by_its_code_page_points_to_the_encoding(read_text):
    content = "Ciśnienie,flow\n1,2\n".encode("cp1250")
    with pytest.raises(TocsinError, match="misread, give --encoding"):
        read_text(content, wanted=["Ciśnienie"])
    assert read_text(content, wanted=["Ciśnienie"], encoding="cp1250").values.tolist() == [[1]]
