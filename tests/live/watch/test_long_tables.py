"""On a long table, `watch` gives the incidents that `detect` gives."""

import io
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.formats.json_records import incident_record
from tocsin.live.sources import tail

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def long(rows, jitter=0.0, disorder=0.0, seed=0):
    """Each reading is stamped up to `jitter` seconds into its row, and comes `disorder` late."""
    frame, rng = rows.unpivot(index="time", variable_name="tag"), np.random.default_rng(seed)

    def delays(most):
        return pl.Series((1e6 * rng.uniform(0, most, len(frame))).astype("m8[us]"))

    frame = frame.with_columns(pl.col("time") + delays(jitter))
    return frame.sort(pl.col("time") + delays(disorder), maintain_order=True)


def with_valve(rows):
    """It moves every 150 rows, and says so only then."""
    valve = rows[::150].select("time", tag=pl.lit("valve"), value=pl.int_range(pl.len()) % 2 * 1.0)
    return pl.concat([long(rows, 0.9), valve]).sort("time", maintain_order=True)


def detected(model, source, stream="default"):
    events = model.detect(source).events
    assert len(events) > 3
    return [{"event": e.kind, "stream": stream} | incident_record(e.incident) for e in events]


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(tail, "PIECE", 700)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("form", ["csv", "ndjson"])
@pytest.mark.parametrize(("jitter", "disorder"), [(0, 0), (0.9, 1.9)])
def test_a_model_of_whole_rows_takes_their_readings(pump, run, form, jitter, disorder):
    rows = pump.rows(300)
    getattr(long(rows, jitter, disorder), f"write_{form}")("tags")
    events, err = run("tags --once")
    assert pump.without_ids(events) == pump.events(rows) == detected(pump.model, "tags")
    assert "Judged 300 rows:" in err


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("shape", [long, with_valve])
def test_a_model_of_a_long_table_brings_its_step_and_what_stands(pump, run, shape):
    shape(pump.rows(2000, 0, every=None)).write_csv("normal.csv")
    (model := tocsin.fit("normal.csv")).save("long.tocsin")
    shape(pump.rows(400)).filter(pl.int_range(pl.len()) % 37 != 36).write_csv("tags.csv")
    events, _ = run("tags.csv --once", model="long.tocsin")
    assert pump.without_ids(events) == detected(model, "tags.csv")


def test_a_small_export_may_be_sorted_by_name(pump, run):
    def export(rows, name):
        frame = long(rows, 0.9).sort("tag", maintain_order=True)
        frame = frame.select(entity_id="tag", state="value", last_changed="time")
        frame.write_csv(name, separator=";", decimal_comma=True)

    export(pump.rows(2000, 0, every=None), "normal.csv")
    (model := tocsin.fit("normal.csv")).save("long.tocsin")
    export(pump.rows(1500), "tags.csv")
    events, _ = run("tags.csv --once", model="long.tocsin")
    assert pump.without_ids(events) == detected(model, "tags.csv")


def test_a_capture_of_telegraf_names_signals_as_its_live_metrics_do(pump, run):
    def capture(rows, name):
        metrics = (
            {"name": "m", "tags": {"host": "h", "bus": bus}, "timestamp": row["time"]}
            | {"fields": {field: row[field] for field in fields}}
            for row in rows.with_columns(pl.col("time").dt.epoch("s")).to_dicts()
            for bus, fields in {"a": ["flow"], "b": ["pressure", "heat"]}.items()
        )
        Path(name).write_text("".join(f"{json.dumps(metric)}\n" for metric in metrics))

    capture(pump.rows(2000, 0, every=None), "normal")
    (model := tocsin.fit("normal")).save("long.tocsin")
    capture(pump.rows(300), "today")
    assert model.columns == ("m a flow", "m b pressure", "m b heat")
    assert pump.without_ids(run("today --once", model="long.tocsin")[0]) == detected(model, "today")


def test_open_rows_and_standing_values_outlast_a_restart(pump, run):
    with_valve(pump.rows(2000, 0, every=None)).write_csv("normal.csv")
    (model := tocsin.fit("normal.csv")).save("long.tocsin")
    text, events = with_valve(pump.rows(400)).write_csv(), []
    for cut in [*range(1000, len(text), 4321), len(text)]:
        Path("tags.csv").write_text(text[:cut])
        events += run("tags.csv --once --state state", model="long.tocsin")[0]
    assert pump.without_ids(events) == detected(model, "tags.csv")


def test_a_key_names_streams_and_rename_names_signals(pump, run):
    own = {"a": pump.rows(200, 1), "b": pump.rows(200, 2, every=130)}
    parts = [long(r.rename({"flow": "FT1"})).with_columns(pump=pl.lit(n)) for n, r in own.items()]
    pl.concat(parts).sort("time", maintain_order=True).write_csv("tags.csv")
    events, _ = run("tags.csv --once --key pump --rename FT1=flow")
    for name, rows in own.items():
        assert pump.without_ids([e for e in events if e["stream"] == name]) == pump.events(
            rows, name
        )


@pytest.mark.parametrize("form", ["csv", "ndjson"])
def test_whole_rows_are_renamed_and_read_in_the_models_unit(pump, run, form):
    rows = pump.rows(200)
    written = rows.with_columns(pl.format("{} kW", pl.col("heat"))).rename({"flow": "FT1"})
    getattr(written, f"write_{form}")("rows")
    events, _ = run("rows --once --rename FT1=flow --units heat=kW")
    assert pump.without_ids(events) == pump.events(rows)
    events, _ = run("rows --once --rename FT1=flow --units heat=W")
    assert events[0]["columns"][0]["observed"] == pytest.approx(70_000, rel=0.1)


def test_a_stray_unit_is_a_gap_even_in_a_batch_of_its_own(pump, run):
    lines = pump.rows(200).write_csv().splitlines(keepends=True)
    Path("rows").write_text("".join(lines[:11]))
    run("rows --once --state state")
    Path("rows").write_text("".join([*lines[:11], lines[11].rpartition(",")[0], ",9 kW\n"]))
    assert "Text in it is read as a missing value" in run("rows --once --state state")[1]


def test_a_stream_learns_its_step_and_what_stands_too(pump, run):
    rows = pump.rows(1300, every=None).with_columns(
        pl.col("flow") - 5 * pl.int_range(pl.len()).is_between(1200, 1220)
    )
    with_valve(rows).write_csv("tags.csv")
    events, err = run("tags.csv --once --learn 1000 --false-alarm-period 1e6", model="models")
    assert 'a row every 1s. A value stands until the next in "valve"' in err
    assert set(tocsin.load("models/default.tocsin").columns) == {*pump.model.columns, "valve"}
    assert (events[0]["opened"] // 10, events[0]["columns"][0]["name"]) == (120, "flow")
    assert "missing" not in err


def test_the_last_row_closes_when_nothing_more_comes(pump, start):
    watch = start("- --port 0 --wait 1s")
    watch.write(long(pump.rows(30)).write_csv())
    watch.until(lambda: watch.stream()["rows"] == 30)
    watch.write(long(pump.rows(31)[29:]).write_csv(include_header=False))
    watch.until(lambda: watch.stream()["rows"] == 31)
    assert "3 readings came too late" in watch.err


@pytest.mark.usefixtures("small_pieces")
def test_one_reading_from_the_future_does_not_end_the_watch(pump, run):
    lines = long(pump.rows(400)).write_csv().splitlines(keepends=True)
    lines.insert(300, "2099-01-01T00:00:00,heat,70\n")
    Path("tags.csv").write_text("".join(lines))
    events, err = run("tags.csv --once")
    assert "set aside 1 reading" in err
    expected = [event["opened_time"] for event in pump.events(pump.rows(400))]
    assert [event["opened_time"] for event in events] == expected


def test_other_names_are_refused_with_the_option_that_mends_it(pump, run):
    long(
        pump.rows(5)
        .rename(lambda name: name.replace("e", "3").replace("o", "0"))
        .rename({"tim3": "time"})
    ).write_csv("tags.csv")
    assert "give --rename" in run("tags.csv --once", status=2)[1]


def test_markers_flags_and_text_are_no_signals(pump, run):
    rows = pump.rows(200)
    frame = long(rows).select(
        "time", VarName="tag", VarValue=pl.col("value").cast(pl.String), Validity=1
    )
    lines = io.StringIO(frame.write_csv()).readlines()
    lines[1:1] = ["2024-03-25T10:00:00,$RT_START$,0,2\n", "2024-03-25T10:00:00,mode,auto,1\n"]
    Path("tags.csv").write_text("".join(lines))
    assert pump.without_ids(run("tags.csv --once")[0]) == pump.events(rows)


def test_a_value_of_bad_quality_opens_no_incident(pump, run):
    is_bad = pl.int_range(pl.len()).is_between(30, 60) & (pl.col("tag") == "flow")
    value, quality = (
        pl.when(is_bad).then(-99.0).otherwise("value"),
        pl.when(is_bad).then(pl.lit("Bad")),
    )
    rows = long(pump.rows(300))
    rows.with_columns(value=value, quality=quality.otherwise(pl.lit("Good"))).write_csv("tags")
    rows.with_columns(value=pl.when(~is_bad).then("value")).write_csv("gaps")
    events = [own for own in pump.without_ids(run("tags --once")[0]) if "opened" in own]
    assert events == detected(pump.model, "tags") == detected(pump.model, "gaps")
