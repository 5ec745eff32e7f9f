"""Whatever a server answers in the place of Prometheus gives rows or raises a TocsinError."""

import json
from contextlib import suppress
from urllib.parse import parse_qs

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tocsin import TocsinError
from tocsin.tables import Reading, read
from tocsin.tables.formats.prometheus_api import Server

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

NOW = 1_744_617_600
ODD = [
    None,
    True,
    0,
    -1,
    1e13,
    -1e13,
    1e300,
    10**400,
    float("nan"),
    "",
    "x",
    "NaN",
    "+Inf",
    "1e308",
]
ODD += ["\ud800", [], [[]], [1], [[1]], [[1, 2, 3]], [[[1], [2]]], {}, {"\ud800": 1}, {"value": 1}]


def answer(kind):
    if kind == "time":
        return {"data": {"result": [NOW, str(NOW)]}}
    if kind == "metadata":
        return {"data": {"sent": [{"type": "counter"}]}}
    series = [
        {
            "metric": {"__name__": name, "host": "a"},
            "values": [[NOW - t, f"{99 - t}"] for t in (45, 30, 15)],
        }
        for name in ("load", "sent")
    ]
    return {
        "status": "success",
        "warnings": ["slow"],
        "data": {"resultType": "matrix", "result": series},
    }


def places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from places(value)


def spoiled(kind, place, value):
    found = [*places(reply := answer(kind))]
    holder, key = found[place % len(found)]
    holder[key] = value
    return reply


def from_server(replies, **options):
    def fetch(_, endpoint, form):
        query = parse_qs(form).get("query", ["metadata"])[0]
        kind = {"time()": "time", "metadata": "metadata"}.get(query, "samples")
        return 200, replies.get(kind) or answer(kind)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Server, "_fetch", fetch)
        return read("http://prometheus.invalid", Reading(since="1min", **options))


def test_the_answers_are_sound_until_they_are_spoiled():
    assert from_server({}, query="load").columns == ('load{host="a"}', 'rate(sent{host="a"})')


@given(
    st.sampled_from(["samples", "samples", "samples", "time", "metadata"]),
    st.integers(0, 99),
    st.sampled_from(ODD),
    st.sampled_from(
        [{"query": "load"}, {"query": "x=sum(load)"}, {"query": "load", "key": "host"}]
    ),
)
@example("time", 2, "+Inf", {"query": "load"})
@example("time", 2, 1e300, {"query": "load"})
def test_any_answer_gives_rows_or_is_refused(kind, place, value, options):
    with suppress(TocsinError):
        assert len(from_server({kind: spoiled(kind, place, value)}, **options).values)


@given(st.integers(0, 99), st.sampled_from(ODD))
@example(7, {"\ud800": 1})
def test_any_saved_answer_gives_rows_or_is_refused(tmp_path_factory, place, value):
    path = tmp_path_factory.getbasetemp() / "odd.json"
    path.write_text(json.dumps(spoiled("samples", place, value)))
    with suppress(TocsinError):
        assert len(read(path).values)
