"""--learn: a stream without a model fits its own."""

import signal
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

import tocsin
from tocsin.live.streams import learning

from .test_refits import assert_closed_by_refit, events_from

QUICK = "--false-alarm-period 1000"


def device(pump, seed=1, normal=500, count=800):
    return pl.concat([pump.rows(normal, seed, every=None), pump.rows(count, seed + 50)[normal:]])


def keyed(**streams):
    tables = (rows.with_columns(unit=pl.lit(name)) for name, rows in streams.items())
    return pl.concat(tables).sort("time", maintain_order=True)


@pytest.mark.parametrize("form", ["csv", "ndjson"])
@pytest.mark.parametrize("length", ["500", "500s"])
def test_each_stream_gets_the_model_that_fit_makes_of_its_first_rows(pump, run, form, length):
    streams = {"a": device(pump, 1), "b": device(pump, 2).with_columns(pl.col("heat") + 30)}
    getattr(keyed(**streams), f"write_{form}")("log")
    events = run(f"log --once --key unit --learn {length} {QUICK} --method gem", model="models")[0]
    for name, rows in streams.items():
        fitted = tocsin.fit(rows[:500], 1000, "gem")
        assert tocsin.load(f"models/{name}.tocsin").threshold == fitted.threshold
        own = [event for event in pump.without_ids(events) if event["stream"] == name]
        assert own == events_from(fitted, rows, 500, name) != []


def test_learning_goes_on_after_a_restart(pump, run):
    rows, events = device(pump), []
    for stop in (100, 333, 500, 800):
        rows[:stop].write_csv("log")
        events += run(f"log --once --state state --learn 500 {QUICK}", model="models")[0]
        assert Path("models/default.tocsin").exists() == (stop >= 500)
    assert pump.without_ids(events) == events_from(tocsin.fit(rows[:500], 1000), rows, 500)


def test_a_stream_whose_file_was_deleted_learns_again(pump, run):
    rows, line = device(pump, count=1500), f"log --once --state state --learn 500 {QUICK}"
    rows[:550].write_csv("log")
    (opening,) = run(line, model="models")[0]
    Path("models/default.tocsin").unlink()
    pl.concat([rows[:550], pump.rows(1500, 7, every=None)[550:]]).write_csv("log")
    assert_closed_by_refit(run(line, model="models")[0][0], opening, 550)
    assert Path("models/default.tocsin").exists()


def test_a_slow_fit_holds_up_no_other_stream(pump, run, monkeypatch, until):
    Path("models").mkdir()
    pump.model.save("models/old.tocsin")
    new, old = device(pump), pump.rows(100)
    keyed(new=new).write_csv("log")

    def fit_once_the_other_is_judged(*arguments, **options):
        with Path("log").open("a") as log:
            log.write(keyed(old=old).write_csv(include_header=False))
        until(lambda: Path("events").read_text().count('"old"') == 2)
        threading.Timer(0, signal.raise_signal, [signal.SIGINT]).start()

    monkeypatch.setattr(learning, "fit", fit_once_the_other_is_judged)
    events = run("log --key unit --learn 500 --events events", 130, "models")[0]
    assert pump.without_ids(events) == pump.events(old, "old")


def test_what_is_kept_of_a_long_time_is_bounded_and_spread_over_it(pump, run, monkeypatch):
    monkeypatch.setattr(learning, "MOST_CELLS", 3 * 1000)
    rows, line = pump.rows(20_000, every=None), f"log --once --state state --learn 20000 {QUICK}"
    for stop in (700, 5000, 19_999):
        rows[:stop].write_csv("log")
        run(line, model="models")
        with closing(sqlite3.connect("state/state.sqlite")) as db:
            kept, last = db.execute("SELECT sum(count), max(first) FROM rows").fetchone()
        assert 500 <= kept <= 1000
        assert last > stop / 2
    rows.write_csv("log")
    run(line, model="models")
    assert tocsin.load("models/default.tocsin").columns == pump.model.columns
    with closing(sqlite3.connect("state/state.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM rows").fetchone() == (0,)


def test_no_key_leads_out_of_the_folder(pump, run, folder):
    keys = ["../out", f"{folder}/rooted", "..", ".", "a\\..\\b", "%2F", "/", "~", "C:x"]
    rows = pump.rows(60, every=None)
    keyed(**dict.fromkeys([*keys, "é" * 200], rows)).write_ndjson("log")
    err = run("log --once --key unit --learn 60 --threshold 9 --method gem", model="in/models")[1]
    saved = {*folder.rglob("*.tocsin")} - {folder / "pump.tocsin"}
    assert [path.parent for path in saved] == [folder / "in/models"] * len(keys)
    assert "File name too long" in err


def test_a_fit_that_fails_is_told_and_tried_again_with_more_rows(pump, start, receiver):
    rows = pump.rows(400, every=None)
    watch = start(f"- --learn 100 --k 150 {QUICK} --port 0 --notify {receiver.notify}", model="m")
    watch.write(rows[:100].write_csv())
    assert "goes on learning" in receiver.message("default could not learn its model")
    assert "The fit failed" in watch.http.get("/?stream=default").text
    watch.write(rows[100:].write_csv(include_header=False))
    receiver.message("Resolved: default has its model")


def test_the_page_shows_the_progress_and_then_the_warnings_of_the_fit(pump, start):
    rows, watch = pump.rows(200, every=None), start("- --learn 200 --port 0", model="models")
    watch.write(rows[:50].write_csv())
    watch.until(lambda: watch.stream()["rows"] == 50)
    assert watch.stream()["learning"] == {"share": 0.25, "error": None}
    assert '<progress value="0.25"' in watch.http.get("/").text
    watch.write(rows[50:].write_csv(include_header=False))
    watch.until(lambda: watch.stream()["learning"] is None)
    with pytest.warns(tocsin.TocsinWarning):
        warnings = tocsin.fit(rows).warnings
    assert len(watch.stream()["warnings"]) == len(warnings)
    assert "Warnings of the fit" in watch.http.get("/?stream=default").text
    watch.until(lambda: f"Warning: {warnings[0][:20]}" in watch.err)


def test_without_learn_a_stream_that_has_no_model_is_skipped(pump, run):
    Path("models").mkdir()
    pump.model.save("models/a.tocsin")
    keyed(a=pump.rows(100), b=pump.rows(100)).write_csv("log")
    events, err = run("log --once --key unit", model="models")
    assert pump.without_ids(events) == pump.events(pump.rows(100), "a")
    assert 'The key "b" has no model' in err


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("pump.tocsin", "--learn 500", "Give a folder"),
        ("pump.tocsin", "--method gem", "need --learn"),
        ("models", "--learn 3", "at least"),
        ("models", "--learn soon", "not a duration"),
        ("models", "--learn 7d --method gme", "gme"),
        ("models", "--learn 7d --alpha 7", "alpha"),
        ("models", "--learn 7d --adapt often", "often"),
        ("log/models", "--learn 7d", "cannot save models"),
    ],
)
def test_a_mistake_is_named_before_any_row_is_learned(pump, run, model, options, message):
    pump.rows(5).write_csv("log")
    assert message in run(f"log --once {options}", 2, model)[1]
