"""Finding the table in a text file."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError

HEADER = "time,flow,level\n"
ROWS = "2024-03-01 10:00:00,1.5,7\n2024-03-01 10:01:00,2.5,8\n2024-03-01 10:02:00,3.5,9\n"
PLAIN = HEADER + ROWS
VALUES = [[1.5, 7], [2.5, 8], [3.5, 9]]

SAVED_AS = {
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "aligned with spaces": PLAIN.replace(",", "   ").replace("\n2", "\n  2"),
    "space after commas": PLAIN.replace(",", ", "),
    "all quoted": '"' + PLAIN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "space before quotes": '"' + PLAIN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators in rows": HEADER + ROWS.replace("\n", ",\n"),
    "title": "Pump 3, north hall\n\n" + PLAIN,
    "padded settings": "Serial,12345,\nExported,2024-03-02,\n,,\n" + PLAIN,
    "a long preamble": "".join(f"Point_{n}:,x\n" for n in range(3000)) + PLAIN,
    "comments": "# logger 7\n" + PLAIN.replace("8\n", "8\n# restarted, twice, by hand, at 5\n"),
    "commented header": "# " + PLAIN,
    "units": HEADER + "UTC,l/s,m\n" + ROWS,
    "units and statistics": HEADER + "TS,l/s,m\n,Avg,Avg\n" + ROWS,
    "annotations": "#type,double,long\n#group,x,y\n" + PLAIN,
    "a title with commas": "Pump 3, north hall, line 2, rev B\n" + PLAIN,
    "a last column that rows omit": "Gain,1,2\ntime,flow,level,Comment\n" + ROWS,
    "groups": ",Pump,\n" + PLAIN,
    "empty rows": PLAIN.replace("7\n", "7\n\n,,\n  \n") + ",,\n",
    "footer": PLAIN + "*** End of report ***\nRows: 3\n",
    "totals": PLAIN + "Total,7.5,24\n",
    "two files joined": PLAIN.replace("8\n", "8\n\ufeff" + HEADER),
    "NULs after a power cut": PLAIN.replace("8\n", "8\n\0\0\0"),
    "line break in a cell": "time,flow,level,remark\n" + ROWS.replace("\n", ',"a\nb"\n'),
    "stray quote": "time,flow,level,remark\n" + ROWS.replace("\n", ',pipe of 5" bore\n'),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_same_table_is_found_however_it_was_saved(read_text, way):
    table = read_text(SAVED_AS[way])
    assert table.columns == ("flow", "level")
    assert table.values.tolist() == VALUES
    assert_array_equal(table.times, np.arange("2024-03-01T10:00", 3, dtype="datetime64[m]"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Température °C", e) for e in ("utf-8", "utf-8-sig", "cp1252", "utf-32")),
        *(("Température °C", e) for e in ("utf-16", "utf-16-le", "utf-16-be")),
        ("Температура воды на входе", "cp1251"),
        ("ポンプの入口温度", "cp932"),
        ("水泵入口温度和出口压力", "gbk"),
    ],
)
def test_names_are_read_in_any_encoding(read_text, name, encoding):
    table = read_text(PLAIN.replace("flow", name).encode(encoding))
    assert (table.columns, table.values.tolist()) == ((name, "level"), VALUES)


def test_a_guessed_encoding_is_told_and_can_be_overruled(read_text):
    content = PLAIN.replace("flow", "Průtok").encode("cp1250")
    assert "--encoding" in read_text(content).notes[0]
    assert read_text(content, encoding="cp1250").columns[0] == "Průtok"
    with pytest.raises(TocsinError, match="no encoding"):
        read_text(content, encoding="czech")


@pytest.mark.parametrize(
    "header", ["x,400,410", "t,1A,2A", "10m wind,2m temp,3rd", "on,off,open", "error,bad,missing"]
)
def test_names_that_look_like_data_are_still_the_header(read_text, header):
    table = read_text(f"{header}\n3.5,1.5,7\n1.5,2.5,8\n")
    assert (table.columns, len(table.values)) == (tuple(header.split(",")), 2)


@pytest.mark.parametrize("header", ["", "a,b\n"])
@pytest.mark.parametrize("row", ["NaN,NaN", "Bad Data,Bad Data", ",3", "I/O Timeout,3"])
def test_a_first_row_of_gaps_is_data(read_text, header, row):
    assert len(read_text(f"{header}{row}\n1,2\n4,5\n").values) == 3


def test_a_file_without_a_header_goes_by_position(read_text):
    table = read_text(ROWS)
    assert (table.columns, table.named, table.values.tolist()) == (("1", "2"), False, VALUES)
    assert read_text(ROWS, wanted=["a", "b"]).values.tolist() == VALUES
    with pytest.raises(TocsinError, match=r"2 columns of values, but .* fitted on 3"):
        read_text(ROWS, wanted=["a", "b", "c"])


def test_an_empty_column_without_a_name_holds_its_place(read_text):
    assert read_text("1,,3,\n4,,6,\n").columns == ("0", "1", "2")
    assert read_text("1,,3,\n4,,6,\n", wanted=list("abcd")).values.shape == (2, 4)


@pytest.mark.parametrize("content", ["0,1\n1.5,7.5\n2.5,8.5\n", ",0,1\n0,1,7\n1,2,8\n2,3,9\n"])
def test_the_column_numbers_that_pandas_writes_are_not_data(read_text, content):
    table = read_text(content)
    assert (table.columns, table.named, table.values[0, 1] // 1) == (("0", "1"), False, 7)


def test_settings_that_look_like_data_are_passed_over(read_text):
    assert read_text("Rate,100\nGain,2\n\nsite,v\nA,1\nB,2\n").values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("content", "values"),
    [("v\n1,5\n2\n", [[1.5], [2]]), ("1,5\n2,6\n", [[1, 5], [2, 6]]), ("Log\n1 2\n", [[1, 2]])],
)
def test_one_column_is_told_from_two(read_text, content, values):
    assert read_text(content).values.tolist() == values


def test_a_number_in_a_name_does_not_make_spaces_the_separator(read_text):
    assert read_text("valve 2\tflow\n1.5\t7\n2.5\t8\n").columns == ("valve 2", "flow")


def test_repeated_names_are_told_apart(read_text):
    assert read_text("T,T,T\n1,2,3\n").columns == ("T", "T (2)", "T (3)")


def test_the_layout_can_be_dictated(read_text):
    assert read_text("400,410\n1,2\n", header_line=1).columns == ("400", "410")
    assert len(read_text("0,1\n1.5,2.5\n", header_line=0).values) == 2
    assert read_text("a:b\n1:2\n", separator=":").values.tolist() == [[1, 2]]


def test_totals_and_remarks_are_left_out_of_a_table_without_times(read_text):
    table = read_text("a,b\n1,2\nNaN,NaN\na,b\n3,4\nTotal,6\nEnd of report\n")
    assert_array_equal(table.values, [[1, 2], [np.nan, np.nan], [3, 4]])
    assert "line 6" in table.warnings[0]


def test_a_short_row_is_padded_and_reported(read_text):
    table = read_text("a,b\n1,2\n3\n4,5\n")
    assert_array_equal(table.values, [[1, 2], [3, np.nan], [4, 5]])
    assert "too few cells in 1 row (line 3)" in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: the row has 3 cells, but the table has 2 columns"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "2 names on line 1, but 4 cells.*decimal commas"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "line 2: a quote opens"),
        ("time,running\n", "no rows of data"),
        ("name,city\nAda,Paris\n", "no column of numbers"),
        ("", "pump.csv is empty"),
        ("\n \n", "pump.csv is empty"),
        (bytes(range(256)) * 9, "not text"),
        ("<?xml version='1.0'?>\n<a>1</a>", "XML or HTML document"),
    ],
)
def test_what_is_not_a_table_is_refused_with_the_cause(read_text, content, message):
    with pytest.raises(TocsinError, match=message):
        read_text(content)


def instrument(channels, rows, first, separator="\t", segments=1):
    """Settings, some with a number for each channel, above a header with a column for comments."""
    names = [f"ch{n}" for n in range(channels)]
    settings = [
        ["Channels", str(channels)],
        ["Samples", *[str(rows)] * channels],
        ["Date", *["2025/04/14"] * channels],
        ["Y_Unit_Label", *"NgV"[:channels]],
        ["Delta_X", *["0.01"] * channels],
        ["***End_of_Header***", ""],
        ["X_Value", *names, "Comment"],
    ]
    data = [[first(n), *[f"{n % 3}.5"] * channels] for n in range(rows)]
    lines = [["Writer_Version", "2"], ["Time", "08:00:00.5"], []] + (settings + data) * segments
    return "".join(separator.join(line) + "\n" for line in lines)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("rows", [4, 200])
@pytest.mark.parametrize("first", [lambda n: "", lambda n: f"{n / 100}"], ids=["no x", "x"])
@pytest.mark.parametrize("separator", "\t,")
def test_a_block_of_settings_is_not_data(read_text, channels, rows, first, separator):
    table = read_text(instrument(channels, rows, first, separator))
    assert (table.columns, table.warnings) == (("ch0", "ch1", "ch2")[:channels], ())
    assert table.values[:, 0].tolist() == [n % 3 + 0.5 for n in range(rows)]


def test_settings_that_come_again_are_not_data(read_text):
    table = read_text(instrument(2, 60, lambda n: "", segments=3))
    assert table.values[:, 1].tolist() == [0.5, 1.5, 2.5] * 60


def test_rows_with_labels_are_not_settings(read_text):
    rows = "".join(f"unit {n},{n % 3},7\n" for n in range(60))
    assert len(read_text(f"name,a,b\n{rows}\nfrom,to,by\n1,2,3\n").values) >= 60
