"""The same cells give the same values and incidents, however they come in."""

import csv
import json
import math
import tempfile
from contextlib import closing, redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tocsin
from tocsin.cli import main
from tocsin.formats.json_records import incident_record
from tocsin.live.models import Models
from tocsin.live.runtime import Runtime
from tocsin.live.service.posting import Posting
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.state.store import Store
from tocsin.live.streams.options import Options
from tocsin.tables.cells.kinds import number_of, parse_numbers

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
LEVELS = {"load": 50, "flow": -1200, "heap": 3000}
# How a number is written, and the value that this stands for.
SPELLINGS = [
    lambda x: (repr(x), x),
    lambda x: (f" {x} ", x),
    lambda x: (f"{x}%", x),
    lambda x: (f"{x} %", x),
    lambda x: (f"{x:,.2f}", x),
    lambda x: (f"{x:_.2f}".replace("_", "\u202f"), x),
    lambda x: (f"{x:.8e}".upper(), x),
    lambda x: (f"({-x})" if x < 0 else f"+{x}", x),
    lambda x: (f"{x}".replace("-", "\u2212"), x),
    lambda x: ("ON", 1.0),
    *(lambda x, gap=gap: (gap, math.nan) for gap in ("", "-", "N/A", "Bad Data", "#DIV/0!", "inf")),
    *(lambda x, gap=gap: (gap, math.nan) for gap in ("Asleep", "-9999")),
]
IN_UNITS = [lambda x: (f"{x} MiB", x), lambda x: (f"{x / 1024!r}GiB", x)]


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    normal = np.random.default_rng(0).normal([*LEVELS.values()], 1, (2000, 3))
    model = tocsin.fit(pl.DataFrame(normal, [*LEVELS]), missing=["asleep", -9999], units="heap=MiB")
    model.save(path := tmp_path_factory.mktemp("one") / "model")
    return str(path)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_detect_update_watch_and_serve_agree(model_file, seed):
    rng, model, rows = np.random.default_rng(seed), tocsin.load(model_file), []
    values = rng.normal([*LEVELS.values()], 1, (80, 3)).round(2)
    values[40:60, rng.integers(3)] += 9
    for row in values:
        ways = [SPELLINGS, SPELLINGS, SPELLINGS + IN_UNITS * 4]
        # The usual one half of the time, or a column would not pass for numbers.
        picks = [own[rng.integers(len(own)) * rng.integers(2)] for own in ways]
        cells, row[:] = zip(
            *(way(round(x, 2)) for way, x in zip(picks, row.tolist(), strict=True)), strict=True
        )
        rows.append(
            dict(zip(LEVELS, cells, strict=True))
            | {"time": f"2025-01-01T00:{len(rows) // 60:02}:{len(rows) % 60:02}"}
        )
    truth = model.detect(values)
    with tempfile.TemporaryDirectory() as folder:
        with (table := Path(folder, "a.csv")).open("w", newline="", encoding="utf-8") as file:
            (writer := csv.DictWriter(file, [*rows[0]], lineterminator="\n")).writeheader()
            writer.writerows(rows)
        (lines := Path(folder, "a.jsonl")).write_text("".join(json.dumps(r) + "\n" for r in rows))
        results = [model.detect(source) for source in (table, lines, rows)]
        watched = [watch(model_file, path) for path in (table, lines)]
    for result in results:
        np.testing.assert_array_equal(result.score, truth.score)
    events = [incident_record(event.incident) for event in results[0].events]
    monitor, served = model.monitor(), serve(model_file, rows)
    np.testing.assert_array_equal([monitor.update(row).score for row in rows], truth.score)
    np.testing.assert_array_equal(
        np.array([s["score"] for s in served["steps"]], float), truth.score
    )
    assert events
    for found in (*watched, served["events"]):
        assert [{name: event[name] for name in events[0]} for event in found] == events


def watch(model_file, path):
    with redirect_stdout(out := StringIO()):
        assert main(["watch", model_file, str(path), "--once"]) == 0
    return [*map(json.loads, out.getvalue().splitlines())]


def serve(model_file, rows):
    with closing(Store(None)) as store:
        parts = Models([model_file], {}), store, Outbox(store, {}), Options(has_clients=True)
        with closing(Runtime(*parts)) as runtime:
            return json.loads(Posting(runtime).post("a", json.dumps(rows).encode(), None, None))


@settings(max_examples=300)
@given(st.text("0123456789" * 2 + ".,.,-+ e%()'_d\u2212\uff15", max_size=9), st.sampled_from(".,"))
def test_a_lone_cell_is_read_as_one_in_a_column_is(cell, mark):
    values, unread = parse_numbers(pl.Series([cell]), mark)
    number = number_of(cell, mark)
    assert (number is None) == bool(len(unread))
    np.testing.assert_equal(math.nan if number is None else number, values[0])


def test_a_lone_comma_before_three_digits_is_asked_about(model_file):
    with pytest.raises(tocsin.TocsinError, match="--decimal"):
        tocsin.load(model_file).monitor().update({"load": "1,234"})
