"""Folders, patterns and archives are one recording."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError
from tocsin.tables import read, size_limits


def day(number, header="time,flow", date="2025-04-{:02}", hours=range(4)):
    rows = [f"{date.format(number)} {hour:02}:00,{10 * number + hour}" for hour in hours]
    return "\n".join([header, *rows] if header else rows)


def flows(*days):
    return [10 * number + hour for number in days for hour in range(4)]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("hours", [range(4), range(3, -1, -1)], ids=["oldest", "newest first"])
def test_files_go_by_their_times_and_not_their_names(saved, tmp_path, hours):
    (tmp_path / "older").mkdir()
    saved(day(3, hours=hours), "log.csv")
    saved(day(2, hours=hours), "log.csv.1")
    saved(gzip.compress(day(1, hours=hours).encode()), "older/log.csv.2.gz")
    for name, content in {"README.txt": "1,2", ".lock.csv": "1", "new.csv": ""}.items():
        saved(content, name)
    saved("time,flow\n", "begun.csv")
    table = read(tmp_path)
    assert (table.values[:, 0].tolist(), table.warnings) == (flows(1, 2, 3), ())
    assert '"README.txt" and "new.csv"' in table.notes[1]


def test_a_pattern_chooses_the_files(saved, tmp_path):
    for number in (2, 1):
        saved(day(number), f"pump {number}.csv")
    saved(day(1), "fan 1.csv")
    assert read(f"{tmp_path}/pump*.csv").values[:, 0].tolist() == flows(1, 2)
    with pytest.raises(TocsinError, match=r"fan 1\.csv and pump 1\.csv cover the same time"):
        read(tmp_path)
    with pytest.raises(TocsinError, match="No file matches"):
        read(f"{tmp_path}/*.txt")


def test_one_file_settles_the_dates_of_all(saved, tmp_path):
    for number in (5, 13):
        saved(day(number, date="{:02}/04/2025"), f"{number}.csv")
    assert str(read(tmp_path).times[0])[:10] == "2025-04-05"


def test_files_without_times_go_by_the_numbers_in_their_names(saved, tmp_path):
    for number in (9, 10):
        saved(f"a,b\n{number},1\n", f"run {number}.csv")
    assert read(tmp_path).values[:, 0].tolist() == [9, 10]


def test_columns_may_come_move_and_lose_their_header(saved, tmp_path):
    saved("time,flow\n2025-04-01,1\n", "a.csv")
    saved("2025-04-02,2\n", "b.csv")
    saved("head,Flow,time\n7,3,2025-04-03\n", "c.csv")
    table = read(tmp_path)
    assert table.columns == ("flow", "head")
    assert_array_equal(table.values, [[1, np.nan], [2, np.nan], [3, 7]])
    assert 'a.csv lacks "head"' in table.warnings[0]


def test_a_fault_is_named_by_its_file_and_line(saved, tmp_path):
    saved(day(1), "a.csv")
    saved(day(2).replace("02 01:00", "32 01:00"), "b.csv")
    with pytest.raises(TocsinError, match=r"line 3 of b\.csv: cannot read"):
        read(tmp_path)


def test_a_zip_is_read_as_a_folder(read_text, tmp_path):
    members = {"../b.csv": day(2), "a.csv": day(1), "__MACOSX/._a.csv": "\0\5", "notes.pdf": "%PDF"}
    assert read_text(zipped(members)).values[:, 0].tolist() == flows(1, 2)
    book = openpyxl.Workbook()
    for row in (["flow"], [1.5]):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    assert read_text(zipped({"a.xlsx": buffer.getvalue()})).values.tolist() == [[1.5]]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "empty archive|not text"),
        ({"a.pdf": "%PDF"}, "no file with a table"),
        ({"a.zip": zipped({"a.csv": day(1)})}, "an archive inside an archive"),
        ({"a.csv": "1\n" * 500_000}, "unpacks to over 200 times"),
        ({f"{n}.csv": "1" for n in range(11)}, "over 10 files"),
    ],
    ids=range(5),
)
def test_a_zip_without_a_recording_is_refused(read_text, monkeypatch, members, message):
    monkeypatch.setattr(size_limits, "UNPACKED_BYTES", 1000)
    monkeypatch.setattr(size_limits, "FILES", 10)
    with pytest.raises(TocsinError, match=message):
        read_text(zipped(members))
