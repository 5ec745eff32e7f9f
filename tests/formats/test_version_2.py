"""Models and states of version 2, as a release wrote them. Never rewrite those files."""

import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

MODELS, STATES = (Path(__file__).parents[1] / kind / "v2" for kind in ("models", "states"))
ANSWERS = json.loads((MODELS / "answers.json").read_text())
MORE = json.loads((MODELS / "more_answers.json").read_text())
STREAM, CALM, FAULTS = (
    pd.read_csv(MODELS / f"{name}.csv") for name in ("stream", "calm", "faults")
)


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_a_model_gives_what_it_gave(name):
    expected = ANSWERS[name]
    result = tocsin.load(MODELS / f"{name}.tocsin").detect(STREAM[: len(expected["p_value"])])
    assert np.nan_to_num(result.p_value).tolist() == pytest.approx(expected["p_value"], abs=1e-6)
    found = [[i.opened, i.columns[0].name] for i in result.incidents]
    assert found == [[pytest.approx(row, abs=1), top] for row, top in expected["incidents"]]


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_a_state_goes_on_as_it_did(name):
    model = tocsin.load(MODELS / f"{name}.tocsin")
    monitor = model.monitor(state=(STATES / f"{name}.state").read_bytes())
    statistics = monitor.update_many(STREAM[monitor.next_row :][:8]).statistic
    assert statistics.tolist() == pytest.approx(ANSWERS[name]["statistic"])


@pytest.mark.parametrize("name", sorted(MORE["models"]))
def test_every_method_gives_the_same_p_values(name):
    result = tocsin.load(MODELS / f"{name}.tocsin").detect(FAULTS[:60])
    assert result.p_value.tolist() == pytest.approx(MORE["models"][name], abs=1e-12)


def test_the_published_procedure_is_unchanged():
    result = tocsin.load(MODELS / "paper.tocsin").detect(CALM)
    assert result.statistic.tolist() == pytest.approx(MORE["paper"]["statistic"], abs=1e-12)
    for new, (*rows, columns) in zip(result.incidents, MORE["paper"]["incidents"], strict=True):
        assert [new.onset, new.opened, new.ended, new.closed] == rows
        assert [[c.name, c.share, c.observed, c.expected] for c in new.columns] == [
            pytest.approx(column, abs=1e-9) for column in columns
        ]


@pytest.mark.parametrize("name", ["auto", "gem"])
def test_a_model_gains_the_charts_from_the_rows_that_it_stores(name):
    model, rows = tocsin.load(MODELS / f"{name}.tocsin"), CALM[:200].copy()
    rows.loc[150, "pressure"] += 10
    assert 0.3 < model.sensitivity["heat"] < 6  # its noise is 1
    assert (150, "pressure") in [
        (i.opened, i.columns[0].name) for i in model.detect(rows).incidents
    ]


def restored(name):
    state = (STATES / f"{name}.state").read_bytes()
    return tocsin.load(MODELS / "auto.tocsin").monitor(state=state)


@pytest.mark.parametrize("name", ["open", "superseded", "chain", "accepted"])
def test_a_state_in_or_after_an_incident_goes_on(name):
    monitor, expected = restored(name), MORE["states"][name]
    now = monitor.incident
    assert (now and [now.onset, now.opened, now.columns[0].name]) == expected["incident"]
    result = monitor.update_many(FAULTS[expected["row"] :][:40])
    assert result.p_value[:8].tolist() == pytest.approx(expected["p_value"], abs=1e-12)
    assert result.in_alarm.tolist() == [name != "accepted"] * 40
    events = [(event.kind, event.incident.columns[0].name) for event in result.events]
    assert events == [("opened", "pressure")] * (name == "superseded")


def test_a_state_that_waited_for_rows_to_accept_judges_them_at_once():
    result = restored("learning").update_many(FAULTS[50:300])
    assert np.isfinite(result.p_value).all()
    assert [(i.opened // 10, i.columns[0].name) for i in result.incidents] == [(26, "pressure")]


def test_pickles_open():
    kept = pickle.loads(
        lzma.decompress((MODELS.parents[1] / "pickles/v2/auto.pickle.xz").read_bytes())
    )
    assert kept["model"].detect(FAULTS[:60]).p_value.tolist() == kept["result"].p_value.tolist()
    assert kept["monitor"].incident.columns[0].name == "heat"
    assert not kept["result"].backoff
