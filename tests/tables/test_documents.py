"""JSON as services answer it. Each document holds the same two signals."""

import json

import numpy as np
import pytest

from tocsin import TocsinError
from tocsin.tables import size_limits

SECONDS = [1_744_617_600 + 10 * n for n in range(12)]
ISO = [f"{np.datetime64(second, 's')}Z" for second in SECONDS]
SIGNALS = {"a": [n + 0.5 for n in range(12)], "b": [n * 7 % 12 + 0.25 for n in range(12)]}
ROWS = [*zip(ISO, *SIGNALS.values(), strict=True)]
RECORDS = [dict(zip(("time", "a", "b"), row, strict=True)) for row in ROWS]


def each(make, point=lambda *pair: pair, times=SECONDS):
    return [make(name, [*map(point, times, own)]) for name, own in SIGNALS.items()]


def metric(name, fields, second):
    return {"name": name, "tags": {"host": "h"}, "fields": fields, "timestamp": second}


DOCUMENTS = {
    "an array": RECORDS,
    "wrapped, beside a shorter list": {"units": [{"a": 1}], "data": {"items": RECORDS}},
    "pages": [{"next": f"p{n}x", "items": RECORDS[n : n + 6]} for n in (0, 6)],
    "newest first": RECORDS[::-1],
    "a list a column": {"latitude": 52.5, "hourly": {"time": ISO, **SIGNALS}},
    "rows under names": {"labels": ["time", "a", "b"], "data": ROWS},
    "rows under a header": [["time", "a", "b"], *ROWS],
    "records under ids": {f"-N{n:02}x": record for n, record in enumerate(RECORDS)},
    "values under times": dict(each(lambda name, own: (name, dict(own)))),
    "named series": each(lambda name, own: {"target": name, "points": own}, lambda t, v: (v, t)),
    "series under names": dict(each(lambda *pair: pair, lambda t, v: {"ts": t, "value": str(v)})),
    "series told by any text": each(lambda name, own: {"kind": name, "unit": "W", "data": own}),
    "series with a column each": each(lambda name, own: {"columns": ["time", name], "rows": own}),
    "Prometheus": {
        "status": "success",
        "data": {
            "resultType": "matrix",
            "result": each(lambda name, own: {"metric": {"__name__": name}, "values": own}),
        },
    },
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("form", DOCUMENTS)
def test_the_table_is_found(read_text, form, indent):
    table = read_text(json.dumps(DOCUMENTS[form], indent=indent))
    assert dict(zip(table.columns, table.values.T.tolist(), strict=True)) == SIGNALS
    assert table.times.astype("M8[s]").astype(int).tolist() == SECONDS
    assert not table.warnings


@pytest.mark.parametrize("batched", [False, True])
def test_telegraf_gives_a_signal_for_each_series_and_field(read_text, batched):
    moments = [
        [metric("cpu", {"idle": a}, second), metric("mem", {"used": b, "note": "x"}, second)]
        for second, (_, a, b) in zip(SECONDS, ROWS, strict=True)
    ]
    lines = [{"metrics": both} for both in moments] if batched else [m for b in moments for m in b]
    table = read_text("".join(f"{json.dumps(line)}\n" for line in lines))
    assert table.columns == ("cpu idle", "mem used")
    assert table.values.T.tolist() == [*SIGNALS.values()]


def test_a_counter_in_a_saved_answer_is_its_rate_unless_a_model_has_it_as_it_is(read_text):
    samples = [*zip(SECONDS, ["0", "20", "50", "10", "20"], strict=False)]
    series = {"metric": {"__name__": "sent_total", "job": "a"}, "values": samples}
    reply = json.dumps({"data": {"resultType": "matrix", "result": [series]}})
    table = read_text(reply)
    assert table.columns == ('rate(sent_total{job="a"})',)
    np.testing.assert_array_equal(table.values[:, 0], [np.nan, 2, 3, np.nan, 1])
    assert read_text(reply, ['sent_total{job="a"}']).values[:, 0].tolist() == [0, 20, 50, 10, 20]


def test_an_object_in_place_of_a_value_is_a_gap(read_text):
    records = [*RECORDS[:-1], RECORDS[-1] | {"a": {"Name": "Bad", "Value": 307, "System": True}}]
    table = read_text(json.dumps(records))
    assert (table.columns, np.isnan(table.values).sum()) == (("a", "b"), 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"status": "error", "errorType": "bad_data", "error": "oh"}', 'of Prometheus: "oh"'),
        ('{"data": {"resultType": "matrix", "result": []}}', "has no samples"),
        ('{\n"ok": true\n}', "no table in it"),
        (json.dumps(RECORDS, indent=1)[:-9], r"line 6\d: the JSON is damaged or cut off"),
        ("[" * 40 + "1" + "]" * 40, "nested over 32 deep"),
        ("[" * 100_000, "nested over 32 deep"),
        ("[" + '{"a":' * 40 + "1" + "}" * 40 + "]", "nested over 32 deep"),
        (json.dumps(RECORDS * 400), "over 200,000 characters"),
    ],
    ids=range(8),
)
def test_a_document_is_refused_with_the_cause(read_text, monkeypatch, content, message):
    monkeypatch.setattr(size_limits, "DOCUMENT_LENGTH", 200_000)
    with pytest.raises(TocsinError, match=message):
        read_text(content)
