"""Each file of pickles/v1 was written by version 0.1, with the answers that it gave."""

import copy
import dataclasses
import io
import lzma
import pickle
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

TESTS = Path(__file__).parents[1]
OLD = {path.name.partition(".")[0]: path for path in (TESTS / "pickles/v1").iterdir()}
MODELS = sorted(OLD.keys() - {"records"})
ROWS = pd.read_csv(TESTS / "models/v1/stream.csv")


class Detector:
    """No two fits of it are alike, so a pickle must hold it as it was fitted."""

    __module__ = "users_code"

    def fit(self, rows):
        self.centre = rows.mean(axis=0) + np.random.default_rng().normal(0, 0.01)

    def score_samples(self, rows):
        return -np.abs(rows - self.centre).sum(axis=1)


@pytest.fixture(autouse=True)
def users_code(monkeypatch):
    monkeypatch.setitem(sys.modules, "users_code", SimpleNamespace(Detector=Detector))


def old(name):
    return pickle.loads(lzma.decompress(OLD[name].read_bytes()))


def assert_same(found, expected):
    np.testing.assert_allclose(found.score, expected.score, rtol=1e-6)
    np.testing.assert_allclose(found.statistic, expected.statistic, rtol=1e-6)
    assert found.first_row == expected.first_row
    for one, other in zip(found.incidents, expected.incidents, strict=True):
        assert (one.onset, one.opened_time) == (other.onset, other.opened_time)


@pytest.mark.parametrize("again", [False, True], ids=["as written", "pickled again"])
@pytest.mark.parametrize("name", MODELS)
def test_old_models_and_monitors_give_the_answers_that_they_gave(name, again):
    kept = pickle.loads(pickle.dumps(old(name))) if again else old(name)
    model, monitor = kept["model"], kept["monitor"]
    assert monitor.state() == model.monitor(state=kept["state"]).state()
    assert_same(model.detect(ROWS[:15]), kept["detected"])
    assert_same(monitor.update_many(ROWS[-10:]), kept["continued"])


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"function", "detector"}))
def test_an_old_model_is_whole(name, tmp_path):
    old(name)["model"].save(tmp_path / "pickled")
    tocsin.load(TESTS / f"models/v1/{name}.tocsin").save(tmp_path / "stored")
    assert (tmp_path / "pickled").read_bytes() == (tmp_path / "stored").read_bytes()


def test_old_records_have_all_of_todays_fields():
    kept = old("records")
    result, step = kept["result"], kept["step"]
    incident = result.incidents[0]
    assert (incident.opened, incident.closed, incident.columns[0].name) == (38, 81, "current")
    noticed = datetime(2025, 1, 1, 3, 39)
    assert result.outages == [tocsin.Outage("pressure", "missing", 130, None, noticed)]
    assert result[38] == step
    for record in (step, step.event, incident, incident.columns[0]):
        assert dataclasses.replace(record) == record
    assert len(dataclasses.replace(result).to_frame()) == 330


def test_a_fresh_process_needs_no_import_first():
    code = "import lzma, pickle, sys; print(pickle.load(lzma.open(sys.argv[1]))['monitor'].outages)"
    found = subprocess.check_output([sys.executable, "-c", code, OLD["gem"]], text=True)
    assert found.startswith("[Outage(column='pressure'")


@pytest.mark.parametrize("name", ["adapt", "approximate", "function", "detector"])
def test_a_new_pickle_names_no_private_class(name):
    named = set()

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    kept = old(name)
    kept["monitor"].update_many(ROWS[:5])
    Unpickler(io.BytesIO(pickle.dumps([kept["model"], kept["monitor"]]))).load()
    assert {name for name in named if name.startswith("tocsin")} == {
        "tocsin.model.Model",
        "tocsin.monitor.Monitor",
        "tocsin.formats.pickles.restore_learned",
    }


def test_monitors_and_their_copies_share_one_model():
    kept = old("auto")
    model, monitor = kept["model"], kept["monitor"]
    monitors = [monitor, model.monitor(), copy.deepcopy(monitor)]
    more = len(pickle.dumps([model, *monitors])) - len(pickle.dumps(model))
    assert more < sum(len(each.state()) + 100 for each in monitors)
