"""No message ends a watch, and what an earlier release took as a row still is one."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tocsin
from tocsin.live.messages import AnyMessages, Messages, parse
from tocsin.live.sources.assembled import Assembled
from tocsin.live.sources.payloads import Payloads
from tocsin.live.sources.readings import Recipe
from tocsin.live.sources.source import Routing
from tocsin.live.state.store import Store
from tocsin.model import learned_by
from tocsin.tables import Reading

KEYS = "value v tag id name time t timestamp fields tags host metrics values quality flow heat"
TEXTS = [
    "flow",
    "on",
    "",
    "1 kW",
    "Bad",
    "\ud800",
    "\0",
    "0001-01-01T00:00+23:00",
    "9999-12-31T23:59",
]
CELLS = st.sampled_from([*TEXTS, None, True, 1, 1.5, 10**400, 1e308, float("nan"), 1744617600])
MESSAGES = st.recursive(
    CELLS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=5)
    ),
)
READINGS = st.fixed_dictionaries({"value": CELLS, "time": CELLS}, optional={"tag": CELLS})
METRICS = st.fixed_dictionaries(
    {"name": CELLS, "fields": st.dictionaries(st.sampled_from(TEXTS), CELLS), "timestamp": CELLS},
    optional={"tags": MESSAGES},
)
TOPICS = st.sampled_from(["hall/flow", "flow", "hall/", "/", "hall/other"])


def batch_of(sent, model=None, **routed):
    reader = Messages(model) if model else AnyMessages(Reading())
    recipe = Recipe(model and learned_by(model), {})
    routing = replace(Routing(lambda _: reader, lambda: None, recipes=lambda _: recipe), **routed)
    payloads = Payloads(routing, parse)
    for topic, message in sent:
        payloads.add(json.dumps(message).encode(), "here", topic)
    return payloads.batch(), routing


class Once:
    ended, trouble = True, None

    def __init__(self, batch):
        self.poll, self.save = lambda: batch, lambda _: None


@settings(max_examples=4 * settings().max_examples, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.tuples(TOPICS, MESSAGES | READINGS | METRICS), max_size=6),
    st.booleans(),
    st.sampled_from([{}, {"key": "id"}, {"only": "one"}]),
)
def test_any_message_is_taken_or_skipped(pump, sent, has_model, routed):
    batch, routing = batch_of(sent, pump.model if has_model else None, **routed)
    with closing(Store(None)) as store:
        source = Assembled(Once(batch), routing.recipes, store, 100, None, is_pushed=True)
        for part in source.poll().parts:
            assert not np.isinf(part.rows.values).any()
            assert len(part.places) == len(part.rows) > 0
        source.save(store)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["flow"], 3.5),
        (["value"], {"value": 3.5, "tag": "flow"}),
        (["fields.flow", "fields.heat"], {"name": "m", "fields": {"flow": 3.5}}),
        (["data.flow", "data.heat"], {"state": 1, "data": {"flow": 3.5}}),
    ],
)
def test_what_fits_the_model_as_a_row_is_one(rng, columns, message):
    model = tocsin.fit({name: rng.normal(size=500) for name in columns}, 100)
    batch, _ = batch_of([("hall/flow", message)], model)
    (part,) = batch.parts
    assert (part.stream, part.rows.values[0, 0], batch.readings) == ("hall/flow", 3.5, [])


def test_a_column_may_have_more_of_the_topic_and_bad_quality_is_a_gap(rng):
    model = tocsin.fit({name: rng.normal(size=500) for name in ("motor/heat", "heat")}, 100)
    sent = [
        ("a/motor/heat", "1 kW"),
        ("a/motor/heat", "500 W"),
        ("a/heat", "off"),
        ("a/heat", {"value": 3, "quality": "BAD_X"}),
    ]
    (readings,) = batch_of(sent, model)[0].readings
    assert (readings.stream, readings.names) == ("a", ["motor/heat", "heat"])
    np.testing.assert_array_equal(readings.values, [1, 0.5, 0, np.nan])
