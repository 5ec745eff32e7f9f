import numpy as np
import pandas as pd
import pytest

import tocsin
from tocsin import Outage


def draw(rng, rows):
    frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["flow", "level", "heat"])
    return frame.assign(
        setpoint=5.0,
        pump=np.arange(rows) // 40 % 2,
        lab=np.where(np.arange(rows) % 50, np.nan, rng.normal(size=rows)),
    )


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(draw(np.random.default_rng(1), 2000), 50_000)


def test_habits_of_the_normal_data_are_no_outages(model, rng):
    assert model.detect(draw(rng, 2000)).outages == []


def test_a_sensor_that_stays_missing_is_named_and_is_no_incident(model, rng):
    stream = draw(rng, 400)
    stream.loc[100:299, "level"] = np.nan
    with pytest.warns(tocsin.TocsinWarning, match='"level" stopped giving values at row 100'):
        result = model.detect(stream)
    assert result.outages == [Outage("level", "missing", 100, 300)]
    assert result.incidents == []


def test_a_frozen_sensor_is_named_while_it_lasts(model, rng):
    stream, monitor = draw(rng, 200), model.monitor()
    stream.loc[100:, "heat"] = 0.1
    with pytest.warns(tocsin.TocsinWarning, match='"heat" froze') as caught:
        [monitor.update(row) for row in stream.to_numpy()]
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert monitor.outages == [Outage("heat", "frozen", 101, None)]


def test_an_outage_in_the_normal_data_does_not_hide_the_next(rng):
    normal, stream = draw(rng, 2000), draw(rng, 100)
    normal.loc[500:1200, "flow"] = stream.loc[50:, "flow"] = np.nan
    model = tocsin.fit(normal, 5000)
    with pytest.warns(tocsin.TocsinWarning, match='"flow"'):
        assert model.detect(stream).outages == [Outage("flow", "missing", 50, None)]


def test_rounding_that_rivals_the_spread_is_named(model, rng):
    with pytest.warns(tocsin.TocsinWarning, match='"flow" kept repeating.*rounding'):
        result = model.detect(draw(rng, 300).round({"flow": 0}))
    assert [(outage.column, outage.kind) for outage in result.outages] == [("flow", "rounded")]


def test_a_slow_sensor_is_frozen_from_its_first_repeat(model, rng):
    stream = draw(rng, 2000)
    stream.loc[500::50, "lab"] = 0.5
    with pytest.warns(tocsin.TocsinWarning, match='"lab" froze'):
        assert model.detect(stream).outages == [Outage("lab", "frozen", 550, None)]
