"""Whatever is typed as an option, or written in --config, is taken or raises a TocsinError."""

import json
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import typer
from hypothesis import example, given
from hypothesis import strategies as st

import tocsin
from tocsin.cli.app import app
from tocsin.tables import Reading, parse_duration, read

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def spelled(*parts):
    """Text in the form that `parts` give, or with one of them replaced."""
    odd = st.sampled_from(["", " ", ",", "=", "*", "[", "\0", "\ud800", "²", "٣"]) | st.text(
        max_size=2
    )
    usual = st.tuples(
        *(part if isinstance(part, st.SearchStrategy) else st.just(part) for part in parts)
    )
    spoiled = st.tuples(usual, st.integers(0, len(parts) - 1), odd)
    return (usual | spoiled.map(lambda s: (*s[0][: s[1]], s[2], *s[0][s[1] + 1 :]))).map("".join)


def among(text):
    return st.sampled_from(text.split("|"))


NAMES = among("flow|heat|mode|on|time|f*|*|flow,heat|")
NUMBERS = among(
    f"0|1|7|24|0.5|-1|1e-320|1e149|1e999|nan|1_0|99999|{'9' * 12}|{'9' * 19}|{'9' * 5000}"
)
DURATIONS = spelled(NUMBERS, among("us|ms|s|h|d|y|M|"), among("||30m"))
ENDS = NUMBERS | among("|2025-01-02|2025-01-03T12:00Z|0001-01-01T00:00+23:00|9999-12-31T23:59")
OBJECTS = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        24,
        2.5,
        np.nan,
        10**400,
        b"1",
        (),
        {},
        [[]],
        np.arange(2),
        np.array(1),
        1e308,
    ]
) | st.sampled_from(
    [
        timedelta(0),
        timedelta(1),
        timedelta.max,
        date.min,
        datetime.now(UTC).min,
        np.datetime64("NaT", "s"),
    ]
)
TEXTS = {
    "when": spelled(NAMES, among(">|<=|==|!=|=|"), NUMBERS | among("auto|'Auto'|")),
    "least_change": spelled(NAMES, "=", NUMBERS, among("|%")),
    "direction": spelled(NAMES, "=", among("up|Down|both|1")),
    "exclude": spelled(ENDS, "..", ENDS),
    "seasons": DURATIONS | among("auto|none"),
    "timezone": spelled(among("Europe/|../|/|"), among("Berlin|UTC|zone.tab|" + "a" * 300)),
    "context": spelled(NAMES),
    "states": spelled(NAMES),
    "adapt": DURATIONS,
    "false_alarm_period": DURATIONS,
}
READING = {
    "step": DURATIONS,
    "stale": DURATIONS | spelled(NAMES, "=", DURATIONS),
    "units": spelled(NAMES, "=", among("kW|MiB|%")),
    "rename": spelled(NAMES, "=", NAMES),
}
_rng = np.random.default_rng(0)
PLANT = pl.DataFrame(
    {
        "time": np.datetime64("2025-01-01", "us") + np.arange(100) * np.timedelta64(1, "h"),
        "flow": _rng.normal(7, 1, 100),
        "heat": _rng.normal(size=100),
        "on": np.arange(100) % 50 < 40,
        "mode": np.repeat(["auto", "hand"], 50),
    }
).with_columns(pl.col("time").dt.replace_time_zone("UTC"))


def some_of(texts):
    """One or two of these options, each as text or in the forms that Python allows."""

    def option(name):
        one = texts[name] | texts[name] | OBJECTS
        forms = st.lists(one, max_size=2) | st.dictionaries(
            NAMES | st.just(0), NUMBERS | OBJECTS, max_size=2
        )
        return st.tuples(st.just(name), st.one_of(texts[name], one, forms))

    return st.lists(st.sampled_from([*texts]).flatmap(option), min_size=1, max_size=2).map(dict)


@given(DURATIONS)
def test_any_text_is_a_duration_or_is_refused(text):
    with suppress(tocsin.TocsinError):
        assert parse_duration(text) > timedelta(0)


@given(some_of(TEXTS))
@example({"least_change": np.array(1)})
def test_any_knowledge_gives_a_model_that_can_be_kept_or_is_refused(tmp_path_factory, options):
    try:
        model = tocsin.fit(PLANT, **{"false_alarm_period": 100, "method": "gem"} | options)
    except tocsin.TocsinError:
        return
    model.save(path := tmp_path_factory.getbasetemp() / "odd.tocsin")
    assert len(tocsin.load(path).detect(PLANT[:20]).statistic) == 20


@given(some_of(READING))
def test_any_way_to_read_single_readings_gives_rows_or_is_refused(options):
    readings = PLANT[:5].unpivot(["flow", "heat"], index="time", variable_name="tag")
    with suppress(tocsin.TocsinError):
        assert len(read(readings, Reading().but(options)).values)


GROUP = typer.main.get_command(app)
TOML = st.recursive(
    among(
        f'true|false|0|-1|2.5|nan|-inf|{"9" * 30}|{"9" * 5000}|2025-01-01|08:00:00|{{}}|"\\u0000"'
    )
    | (NAMES | NUMBERS | among("json|auto|é")).map(json.dumps),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda own: f"[{', '.join(own)}]")
        | inner.map("{{a.b = {}}}".format)
    ),
    max_leaves=3,
)


@given(st.sampled_from(sorted(GROUP.commands)), st.data())
def test_any_file_of_options_is_taken_or_refused(tmp_path_factory, name, data):
    """The command is parsed, and not run."""
    command, path = GROUP.commands[name], tmp_path_factory.getbasetemp() / "odd.toml"
    keys = [flag[2:] for one in command.params for flag in one.opts if flag.startswith("--")]
    lines = st.tuples(st.sampled_from([*keys, name]), TOML).map(" = ".join)
    path.write_text(
        "\n".join(data.draw(st.lists(lines | st.just(f"[{name}]"), max_size=3))), "utf-8"
    )
    line = ["--config", str(path), *["theory" for one in command.params if one.opts[0][0] != "-"]]
    required = [one.opts[0] for one in command.params if one.required and one.opts[0][0] == "-"]
    line += [f"{flag}=1" for flag in required]
    with suppress(tocsin.TocsinError):
        assert command.make_context(name, line, parent=typer.Context(GROUP)).default_map is not None


def test_the_longest_period_has_a_finite_threshold():
    model = tocsin.fit(PLANT.select("flow", "heat"), 1e308, small_shifts=True)
    assert np.log(1e300) < model.threshold < np.inf


@pytest.mark.parametrize("spans", [np.array(1), [np.array(1)], [np.array(1), np.array(5), 7]])
def test_arrays_without_an_axis_are_no_spans(spans):
    with pytest.raises(tocsin.TocsinError, match="spans of rows"):
        tocsin.fit(PLANT, exclude=spans)


def test_too_large_a_number_is_called_that():
    with pytest.raises(tocsin.TocsinError, match=r"whole number, below 2\*\*62"):
        tocsin.fit(PLANT, seed=2**100)
