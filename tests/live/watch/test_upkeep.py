"""What a year brings: streams that come and go, full disks, backups, and other systems' files."""

import errno
import io
import os
import re
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import tocsin
from tocsin.cli import main
from tocsin.live import file_names
from tocsin.live.sources.tail import Tail

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def keyed(rows, name):
    return rows.with_columns(id=pl.lit(name)).write_ndjson()


def names(watch):
    return [own["stream"] for own in watch.http.get("/streams").json()["streams"]]


def test_a_stream_is_retired_with_its_open_rows_and_its_alerts(pump, start, receiver):
    readings = pump.rows(55).unpivot(index="time", variable_name="tag").sort("time")
    watch = start(f"- --key id --state state --port 0 --wait 5s --notify {receiver.notify}")
    watch.write(keyed(readings, "old"))
    receiver.message("Incident in old")
    assert [watch.http.delete("/streams/old").status_code for _ in range(2)] == [204, 404]
    receiver.message("old is no longer watched")
    watch.write(keyed(pump.rows(5), "new"))
    watch.until(lambda: names(watch) == ["new"])
    assert watch.end() == 0
    again = start("- --key id --state state --port 0")
    assert names(again) == ["new"]
    assert re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ Note: ", again.err)


def test_junk_keys_give_way_and_a_device_that_is_away_keeps_its_place(pump, start):
    def knock():
        watch.write(keyed(pump.rows(1), "real"))
        return "real" in names(watch)

    watch = start("- --key id --max-streams 3 --silence 200ms --port 0")
    watch.write(keyed(pump.rows(35, every=None), "away"))
    watch.write(keyed(pump.rows(1), "junk1") + keyed(pump.rows(1), "junk2"))
    watch.until(lambda: len(names(watch)) == 3)
    watch.until(knock)
    assert "away" in names(watch)
    assert 'retired the silent "junk' in watch.err


@pytest.mark.parametrize("is_long", [False, True])
def test_fields_with_odd_spaces_are_learned_and_then_watched(pump, run, is_long):
    rows = pl.concat([pump.rows(500, every=None), pump.rows(600)[500:]])
    rows = rows.rename({"flow": "inlet\xa0flow", "heat": "oil\theat", "pressure": "bad\0"})
    if is_long:
        rows = rows.unpivot(index="time", variable_name="tag").sort("time")
    rows.write_ndjson("log")
    events, err = run("log --once --learn 500", model="models")
    assert set(tocsin.load("models/default.tocsin").columns) == {"inlet flow", "oil heat"}
    assert events[0]["columns"][0]["name"] == "inlet flow"
    assert r"Left out the field 'bad\x00'" in err


def test_a_fit_outlasts_a_disk_that_is_full_for_a_moment(pump, run, monkeypatch):
    def fsync(descriptor, real=os.fsync):
        if failures:
            raise OSError(failures.pop(), "No space left on device")
        real(descriptor)

    failures = [errno.ENOSPC]
    monkeypatch.setattr(os, "fsync", fsync)
    pump.rows(600, every=None).write_csv("log")
    _, err = run("log --once --learn 500", model="models")
    assert (err.count("Fitting"), err.count("The fit is kept")) == (1, 1)
    assert Path("models/default.tocsin").exists()


@pytest.mark.parametrize("size", [0, 1])
def test_an_empty_state_is_damaged_and_its_log_is_left_alone(pump, run, size):
    pump.rows(50).write_csv("log")
    run("log --once --state state")
    os.truncate("state/state.sqlite", size)
    Path("state/state.sqlite-wal").write_text("all that is left")
    assert "is damaged" in run("log --once --state state", 2)[1]
    assert Path("state/state.sqlite-wal").read_text() == "all that is left"
    Path("state/state.sqlite").unlink()
    assert "Judged 50 rows" in run("log --once --state state")[1]


def test_no_statement_needs_more_than_sqlite_3_26():
    newer = re.compile(r"RETURNING|NULLS (FIRST|LAST)|IIF\(|FILTER \(|DROP COLUMN|->>|unixepoch\(")
    source = (Path(tocsin.__file__).parent / "live").rglob("*.py")
    assert [path.name for path in source if newer.search(path.read_text("utf-8"))] == []


def test_a_backup_in_mid_incident_goes_on_elsewhere(pump, start, run):
    (rows := pump.rows(400))[:150].write_csv("log")
    watch = start("log --state state --port 0")
    watch.until(lambda: watch.stream().get("rows") == 150)
    zipfile.ZipFile(io.BytesIO(watch.http.get("/backup").content)).extractall("restored")
    assert sorted(path.name for path in Path("state").iterdir() if path.is_dir()) == ["models"]
    before = watch.events
    watch.kill()
    rows.write_csv("log")
    after, _ = run("log --once --state restored/state", model="restored/models/pump.tocsin")
    assert before[-1]["event"] == "opened"
    assert pump.without_ids(before + after) == pump.events(rows)


def test_it_is_ready_while_its_source_is(pump, start):
    pump.rows(10).write_csv("log")
    watch = start("log --port 0")
    assert watch.http.get("/ready").json() == {"status": "ok"}
    assert "Give --state" in watch.http.get("/backup").json()["error"]
    Path("log").unlink()
    watch.until(lambda: watch.http.get("/ready").status_code == 503)
    assert watch.http.get("/health").status_code == 200


@pytest.mark.parametrize(
    ("key", "here", "on_windows"),
    [
        ("a/b%", "a%2Fb%25", "a%2Fb%25"),
        ("C:pump?", "C:pump?", "C%3Apump%3F"),
        ("nul", "nul", "%6Eul"),
        ("COM1.a", "COM1.a", "%43OM1.a"),
        ("console", "console", "console"),
    ],
)
def test_a_key_makes_a_name_that_the_system_takes(folder, monkeypatch, key, here, on_windows):
    for is_windows, name in ((False, here), (True, on_windows)):
        monkeypatch.setattr(file_names, "IS_WINDOWS", is_windows)
        assert file_names.file_in(folder, key, ".tocsin") == folder / f"{name}.tocsin"


def test_keys_that_differ_in_case_get_a_file_each_where_case_is_ignored(folder, monkeypatch):
    def exists(path):
        return Path(path).name.lower() in (own.name.lower() for own in folder.iterdir())

    monkeypatch.setattr(os.path, "lexists", exists)
    keys, paths = ("fan", "Fan", "FAN"), []
    for key in keys:
        paths.append(file_names.file_in(folder, key, ".tocsin"))
        assert not exists(paths[-1])
        paths[-1].touch()
    assert [file_names.file_in(folder, key, ".tocsin") for key in keys] == paths
    assert paths[0].name == "fan.tocsin"


def test_on_windows_a_followed_file_may_be_renamed_and_deleted(monkeypatch):
    """That system's two calls are stood in for."""

    def create(path, access, sharing, *_):
        asked.append(sharing)
        return os.open(path, os.O_RDONLY)

    asked, system = [], SimpleNamespace(CreateFile=create, GENERIC_READ=1, OPEN_EXISTING=3)
    monkeypatch.setattr(file_names, "IS_WINDOWS", True)
    monkeypatch.setitem(sys.modules, "_winapi", system)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(open_osfhandle=lambda own, _: own))
    Path("log").write_text("a\n")
    tail = Tail(Path("log"), None)
    assert tail.read() == b"a\n"
    Path("log").rename("log.1")
    Path("log").write_text("b\n")
    assert [tail.read(), tail.read()] == [None, b"b\n"]
    tail.close()
    assert len(asked) > 1
    assert all(sharing & 4 for sharing in asked)  # FILE_SHARE_DELETE


@pytest.mark.parametrize(
    "address",
    [
        "amqp://bob:hunter2@host/x",
        "mqtt:/bob:hunter2@host",
        "mqtt//bob:hunter2@host",
        "bob:hunter2@host",
        "bob:my hunter2@host:1883/t",
        "MQTT://bob:a/hunter2@host",
        "htps://hunter2@host",
        "slack://T0/hunter2",
        "http:/host/x?api_key=hunter2",
    ],
)
def test_no_message_shows_a_secret(pump, capsys, address):
    pump.rows(10).write_csv("log")
    for line in (
        ["watch", "pump.tocsin", address],
        ["watch", address, "log"],
        ["watch", "pump.tocsin", "log", address],
        ["watch", "pump.tocsin", "log", "--publish", address],
        ["watch", "pump.tocsin", "log", "--silence", address],
        ["detect", "pump.tocsin", address],
        ["fit", "log", "--config", address],
    ):
        assert main(line) == 2
        assert "hunter2" not in capsys.readouterr().err, line
    with pytest.raises(tocsin.TocsinError) as refusal:
        tocsin.fit(address)
    assert "hunter2" not in str(refusal.value)


def test_line_protocol_in_a_file_is_watched_as_it_is_detected(pump, run):
    rows = pump.rows(300)
    lines = [
        f"pump,site=north flow={flow},pressure={pressure},heat={heat} {time}\n"
        for time, flow, pressure, heat in rows.with_columns(pl.col("time").dt.epoch("ns")).rows()
    ]
    Path("log").write_text("".join(["# a comment\n", *lines[:9], "pump flow=\n", *lines[9:]]))
    events, err = run("log --once")
    assert "log, line 11" in err
    Path("log").write_text("".join(lines))
    found = [event.incident.opened_time.isoformat() for event in pump.model.detect("log").events]
    assert [event["opened_time"] for event in events] == found
    assert [event["opened"] for event in events] == [own["opened"] for own in pump.events(rows)]
