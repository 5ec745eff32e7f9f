"""Models and states of version 2, as a release wrote them. Never rewrite those files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

MODELS, STATES = (Path(__file__).parents[1] / kind / "v2" for kind in ("models", "states"))
ANSWERS = json.loads((MODELS / "answers.json").read_text())
STREAM = pd.read_csv(MODELS / "stream.csv")


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_a_model_gives_what_it_gave(name):
    expected = ANSWERS[name]
    result = tocsin.load(MODELS / f"{name}.tocsin").detect(STREAM[: len(expected["p_value"])])
    assert np.nan_to_num(result.p_value).tolist() == pytest.approx(expected["p_value"], abs=1e-6)
    assert [[i.opened, i.columns[0].name] for i in result.incidents] == expected["incidents"]


@pytest.mark.parametrize("name", sorted(ANSWERS))
def test_a_state_goes_on_as_it_did(name):
    model = tocsin.load(MODELS / f"{name}.tocsin")
    monitor = model.monitor(state=(STATES / f"{name}.state").read_bytes())
    statistics = monitor.update_many(STREAM[monitor.next_row :][:8]).statistic
    assert statistics.tolist() == pytest.approx(ANSWERS[name]["statistic"])
