import json
import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from tocsin.live.sources.tail import Tail

LOG = Path("pump.csv")


class Reader:
    """Gathers what a tail gives, with "|" where a new file begins."""

    def __init__(self, restarts):
        self._restarts, self._position, self._tail = restarts, None, None

    def __call__(self):
        self._tail = self._tail or Tail(LOG, self._position)
        found = b""
        while (piece := self._tail.read()) != b"":
            found += piece or b"|"
        if self._restarts:
            self.close()
        return found.decode()

    def close(self):
        if self._tail:
            self._position = json.loads(json.dumps(self._tail.position()))
            self._tail.close()
        self._tail = None


@pytest.fixture(params=[False, True], ids=["running", "restarted"])
def read(request):
    LOG.write_text("one\n")
    reader = Reader(request.param)
    assert reader() == "one\n"
    yield reader
    reader.close()


def append(path, text):
    with Path(path).open("a") as file:
        file.write(text)


def test_only_new_bytes_are_read(read):
    assert read() == ""
    append(LOG, "tw")
    assert read() == "tw"


@pytest.mark.parametrize("text", ["2\n", "longer than before\n"])
def test_an_emptied_file_is_read_from_its_start(read, text, caplog):
    LOG.write_text(text)
    assert read() == f"|{text}"
    assert "emptied or replaced" in caplog.text


def test_a_renamed_file_is_finished_first(read):
    LOG.rename("anything.old")
    append("anything.old", "two\n")
    assert read() == "two\n"
    LOG.touch()
    append("anything.old", "late\n")  # its writer has not yet noticed
    assert read() == "late\n"
    append(LOG, "three\n")
    assert read() == "|three\n"


def test_rows_copied_away_before_a_truncation_are_not_lost(read):
    append(LOG, "two\n")
    shutil.copy(LOG, "pump.csv.1")
    LOG.write_text("three\n")
    assert read() == "two\n|three\n"


def test_several_rotations_are_followed_in_order_and_other_files_left_alone(read):
    append(LOG, "two\n")
    LOG.rename("pump.csv.3")
    files = {"pump.csv.4": "old\n", "pump.csv.3": "", "pump.csv.2": "three\n", "pump2.csv": "no\n"}
    for second, (name, text) in enumerate((files | {"pump.csv.1": "four\n"}).items()):
        append(name, text)
        os.utime(name, (second, second))
    LOG.write_text("five\n")
    assert read() == "two\n|three\n|four\n|five\n"


def test_another_devices_rotated_file_is_not_read():
    log = Path("pump1.csv")
    log.write_text("one\n")
    with closing(Tail(log, None)) as tail:
        assert tail.read() == b"one\n"
        log.rename("pump1.csv.1")
        os.utime("pump1.csv.1", (0, 0))
        for name in ("pump2.csv.1", "pump12.csv.1", "pump1.csv"):
            append(name, name)
        assert [tail.read(), tail.read()] == [None, b"pump1.csv"]


@pytest.mark.parametrize("rotate", [os.rename, shutil.copy])
def test_a_file_rotated_before_its_first_byte_was_read_is_not_lost(rotate):
    LOG.touch()
    os.utime(LOG, (0, 0))
    read = Reader(restarts=True)
    assert read() == ""
    append(LOG, "one\n")
    rotate(LOG, "pump.csv.1")
    LOG.write_text("two\n")
    assert read() == "one\n|two\n"


def test_a_longer_copy_put_in_its_place_is_not_read_twice(read):
    Path("copy").write_text("one\ntwo\n")
    Path("copy").replace(LOG)
    assert read() == "two\n"


def test_a_deleted_file_gives_way_to_a_new_one(read):
    LOG.unlink()
    LOG.write_text("fresh\n")
    assert read() == "|fresh\n"
