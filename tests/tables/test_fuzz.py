"""A spoiled file gives a table or a TocsinError. TOCSIN_FUZZ multiplies the number of trials."""

import gzip
import io
import json
import os
import random
import re
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pytest
import xlwt

from tocsin import TocsinError
from tocsin.tables import read

pytestmark = pytest.mark.filterwarnings("error")

TRIALS = 30 * int(os.environ.get("TOCSIN_FUZZ", "1"))
SIGNALS = ["flow", "level", "on"]
PUMP = pl.DataFrame({
    "time": np.datetime64("2024-01-31T23:50", "us") + np.arange(24).astype("m8[m]"),
    "flow": np.arange(24) * 7 % 24 + 0.25,
    "level": np.arange(24) * 5 % 24 + 100,
    "on": np.arange(24) % 3 == 0,
    "site": ["north"] * 24,
})  # fmt: skip
TOKENS = [
    *"\"',;\t\n\r\0 -.:#{}[]()<>\\/%\x0c\x1f\x85\u2028\ufeff\u0663\uff11\u00b2\u0130",
    *["", "\n\n", "# ", "\n# ", '""', "sep=", "null", "NaN", "true", "Total", "1e999", "0", "-1"],
    *["9" * 10, "9" * 20, "9" * 400, "[1]", "{}", '{"a":1}', '"\\ud800"', "^.*$", "*", "flow"],
    *["0000-00-00", "9999-12-31 24:00", "+99:99", "Z", "1 juil 2024", "[" * 5000, "XFD1048576"],
]


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook():
    book = openpyxl.Workbook()
    for row in [PUMP.columns, *PUMP.rows()]:
        book.active.append(row)
    return written(book.save)


def old_workbook():
    sheet = (book := xlwt.Workbook()).add_sheet("pump")
    dated = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for number, row in enumerate([PUMP.columns, *PUMP.rows()]):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell, *[dated][: not column])
    return written(book.save)


def zipped(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("pump.csv"), CSV)


def with_text_changed(content, rng):
    """Cells, words or marks are replaced, lost, or given company; or lines move."""
    pieces = re.findall(rng.choice([rb"\w+|\W", rb"[\w.: -]+|[^\w.: -]", rb".*\n|.+"]), content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        place = rng.randrange(min(len(pieces), rng.choice([20, len(pieces)])))
        new = rng.choice([rng.choice(TOKENS).encode()] * 3 + [rng.choice(pieces)])
        if rng.random() < 0.2:
            pieces = [new if piece == pieces[place] else piece for piece in pieces]
        else:
            pieces[place : place + rng.randrange(2)] = [new]
    return b"".join(pieces[: rng.choice([None] * 5 + [rng.randrange(len(pieces))])])


def with_bytes_changed(content, rng):
    spoiled = bytearray(content)
    for _ in range(rng.choice([1, 1, 3])):
        place = rng.randrange(len(spoiled))
        spoiled[place] = rng.choice([0, 255, rng.randrange(256), spoiled[place] ^ 1])
    return bytes(spoiled[: rng.choice([None] * 9 + [rng.randrange(len(spoiled))])])


def with_header_changed(content, rng):
    header, _, rest = content[10:].partition(b"\n")
    header = with_text_changed(header.strip(), rng) + b"\n"
    return content[:8] + (len(header) % 2**16).to_bytes(2, "little") + header + rest


def with_member_changed(content, rng):
    """The checksums are right, so the damage reaches the parser."""
    target = rng.choice(["sheet1.xml"] * 4 + ["xl/workbook.xml", "styles.xml", "Strings.xml"])
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name, xml in members.items():
            new.writestr(name, with_text_changed(xml, rng) if name.endswith(target) else xml)
    return buffer.getvalue()


CSV = PUMP.write_csv().encode()
EUROPEAN = PUMP.write_csv(separator=";", decimal_comma=True, datetime_format="%d.%m.%Y;%H:%M")
NUMBERS = PUMP[SIGNALS].cast(pl.Float64)
NPY = written(lambda file: np.save(file, NUMBERS.to_numpy()))
RECORDS = written(lambda file: np.save(file, PUMP.to_numpy(structured=True)))
LONG = NUMBERS.with_columns(PUMP["time"]).unpivot(index="time", variable_name="tag")
TIMES = PUMP["time"].dt.epoch("s").to_list()
POINTS = {name: [*zip(TIMES, map(str, NUMBERS[name]), strict=True)] for name in SIGNALS}
MATRIX = [{"metric": {"__name__": name}, "values": own} for name, own in POINTS.items()]
DOCUMENTS = {
    "wrapped json": {"ok": True, "data": {"items": json.loads(PUMP.write_json())}},
    "json columns": {"hourly": {"time": TIMES, **NUMBERS.to_dict(as_series=False)}},
    "json series": [{"target": name, "points": own} for name, own in POINTS.items()],
    "prometheus": {"status": "success", "data": {"resultType": "matrix", "result": MATRIX}},
}
FILES = {
    **{form: (json.dumps(value).encode(), with_text_changed) for form, value in DOCUMENTS.items()},
    "long": (LONG.write_csv().encode(), with_text_changed),
    "units": (
        NUMBERS.with_columns(pl.format("{} bar", "flow")).write_csv().encode(),
        with_text_changed,
    ),
    "zip": (written(zipped), with_bytes_changed),
    "xls": (old_workbook(), with_bytes_changed),
    "csv": (CSV, with_text_changed),
    "csv bytes": (CSV, with_bytes_changed),
    "european": (b"Pump 1\n\ndate;" + EUROPEAN.replace('"', "").encode(), with_text_changed),
    "spaces": (NUMBERS.write_csv(separator=" ", include_header=False).encode(), with_text_changed),
    "json lines": (PUMP.write_ndjson().encode(), with_text_changed),
    "gzip": (gzip.compress(CSV, mtime=0), with_bytes_changed),
    "npy": (NPY, with_header_changed),
    "records": (RECORDS, with_header_changed),
    "records bytes": (RECORDS, with_bytes_changed),
    "parquet": (written(PUMP.write_parquet), with_bytes_changed),
    "xlsx": (workbook(), with_member_changed),
    "xlsx bytes": (workbook(), with_bytes_changed),
}
CHECKSUMMED = ("gzip", "xlsx bytes", "zip")


def check(path, form, trial):
    content, spoil = FILES[form]
    path.write_bytes(spoil(content, random.Random(trial)))
    wanted = SIGNALS if trial % 2 else None
    try:
        table = read(path, wanted=wanted)
    except TocsinError:
        return
    assert table.values.dtype == np.float64
    assert table.values.shape[1:] == (len(set(wanted or table.columns)),)
    assert not np.isinf(table.values).any()
    if table.times is not None:
        assert table.times.shape == table.values.shape[:1]
        assert not np.isnat(table.times).any()
    if form in CHECKSUMMED:
        assert table.values.tolist() == NUMBERS.to_numpy().tolist()


@pytest.mark.parametrize("form", FILES)
def test_a_spoiled_file_is_read_or_refused(saved, form):
    path = saved(FILES[form][0])
    assert read(path).values.tolist() == NUMBERS.to_numpy().tolist()
    for trial in range(TRIALS):
        check(path, form, trial)


@pytest.mark.parametrize("label", ["x^a", "x\u0680"])
def test_text_that_begins_as_zlib_does_is_still_text(saved, label):
    path = saved(f"tag,flow,level\n{label},1,2\nb,3,4\n".encode())
    assert read(path).values.tolist() == [[1, 2], [3, 4]]
