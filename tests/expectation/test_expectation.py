"""Seasons, context and states."""

import io
import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin
from tocsin import TocsinError

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

DAY = 48


def office(rng, days, start="2025-01-06", zone=None):
    """Half-hourly. The load is 900 from 7:00 to 19:00 on working days, and else 100."""
    times = pd.date_range(start, periods=days * DAY, freq="30min", tz="UTC" if zone else None)
    local = times.tz_convert(zone) if zone else times
    busy = (local.hour >= 7) & (local.hour < 19) & (local.day_of_week < 5)
    noise = rng.normal(size=(2, len(times)))
    return pd.DataFrame({"load": 100 + 800 * busy + 15 * noise[0], "lag": 40 + noise[1]}, times)


def boiler(rng, rows):
    outdoor = 15 + lfilter([1], [1, -0.9], rng.normal(size=rows))
    mode = np.repeat(rng.choice(["auto", "Flush", "idle"], rows // 50), 50)
    flow = pd.Series(mode).map({"auto": 30, "Flush": 45, "idle": 5}) + rng.normal(0, 0.5, rows)
    heat = 60 + 2 * outdoor + rng.normal(size=rows)
    return pd.DataFrame({"flow": flow, "heat": heat, "outdoor": outdoor, "mode": mode})


@pytest.fixture(scope="module")
def weekly():
    return tocsin.fit(office(np.random.default_rng(1), 42), 5000)


@pytest.fixture(scope="module")
def known():
    return tocsin.fit(boiler(np.random.default_rng(1), 4000), context="out*", states="mode")


def tops(result, first=0, last=10**9):
    return [i.columns[0].name for i in result.incidents if first <= i.opened <= last]


def test_a_working_day_that_looks_like_a_sunday_is_found_and_told_in_its_units(rng, weekly):
    week = office(rng, 7, "2025-02-17")
    week.iloc[2 * DAY : 3 * DAY, 0] = rng.normal(100, 15, DAY)
    (incident,) = weekly.detect(week).incidents
    assert incident.onset_time == pd.Timestamp("2025-02-19 07:00")
    top = incident.columns[0]
    assert (top.observed, top.expected) == pytest.approx((100, 900), abs=40)
    assert not tops(tocsin.fit(office(rng, 42), 5000, seasons=None).detect(week), 2 * DAY, 3 * DAY)
    assert any('repeats each week in "load".' in note for note in weekly.notes)


def test_the_period_holds_with_seasons(rng):
    results = [
        tocsin.fit(office(rng, 28), 500).detect(office(rng, 140, "2025-02-03")) for _ in range(6)
    ]
    period = sum((~r.in_alarm).sum() for r in results) / sum(len(r.incidents) for r in results)
    assert 0.65 < period / 500 < 2.5


@pytest.mark.parametrize("carry", [0, 0.9, 0.995])
def test_no_season_is_found_where_there_is_none(rng, carry):
    rows = lfilter([1], [1, -carry], rng.normal(size=(30 * DAY, 10)), axis=0)
    times = pd.date_range("2025-01-01", periods=len(rows), freq="30min")
    assert not any("The expected" in note for note in tocsin.fit(pd.DataFrame(rows, times)).notes)


def test_the_spread_has_seasons_too(rng):
    def noisy_by_day(days):
        times = pd.date_range("2025-01-06", periods=days * DAY, freq="30min")
        spread = np.where((times.hour >= 6) & (times.hour < 18), 8, 1)[:, None]
        return pd.DataFrame(spread * rng.normal(size=(len(times), 2)), times, ["a", "b"])

    normal, week = noisy_by_day(35), noisy_by_day(7)
    week.iloc[3 * DAY - 10 : 3 * DAY + 10, 0] *= 8
    found = [tocsin.fit(normal, seasons=s).detect(week) for s in ("auto", None)]
    assert [tops(result, 3 * DAY - 10, 3 * DAY + 10) for result in found] == [["a"], []]


def test_a_schedule_stays_on_local_time_when_the_clocks_change(rng):
    rows = office(rng, 63, "2025-02-03", "Europe/Berlin")  # they change on 30 March
    normal, later = rows[: 42 * DAY], rows[42 * DAY :]
    assert len(tocsin.fit(normal, timezone="Europe/Berlin").detect(later).incidents) == 0
    model = tocsin.fit(normal)
    assert len(model.detect(later).incidents) >= 5
    assert any("timezone" in note for note in model.notes)


def test_rows_without_times_are_judged_without_the_season(rng, weekly):
    rows = office(rng, 14, "2025-02-17")[37:].to_numpy(copy=True)
    rows[400:420, 1] += 10
    result = weekly.detect(rows)
    assert tops(result, 400, 405) == ["lag"]
    assert result.in_alarm.mean() < 0.1


def test_a_season_may_be_a_number_of_rows(rng):
    rows = 10 * np.sin(np.arange(2637) * 2 * np.pi / 50)[:, None] + rng.normal(size=(2637, 2))
    rows[2300:2325] = rows[2275:2300]
    result = tocsin.fit(rows[:2037], seasons=[50]).detect(rows[2037:])
    assert [263 <= incident.opened < 275 for incident in result.incidents] == [True]


def test_seasons_work_under_adapt_and_across_gaps(rng):
    rows = office(rng, 84)
    rows["load"] += np.maximum(np.arange(len(rows)) - 42 * DAY, 0) / 40
    rows.iloc[79 * DAY : 80 * DAY, 0] = 150
    rows = (
        rows.mask(rng.random(rows.shape) < 0.03).drop(rows.index[::7]).drop(rows.index[2501:2506])
    )
    result = tocsin.fit(rows[:"2025-02-16"], adapt="5d").detect(rows["2025-02-17":])
    assert pd.Timestamp("2025-03-26").date() in [i.opened_time.date() for i in result.incidents]
    assert result.in_alarm.mean() < 0.1


def test_answers_do_not_depend_on_batches_or_restarts_as_times_come_and_go(rng, weekly, tmp_path):
    week = office(rng, 7, "2025-02-17")
    week.iloc[100:130, 0] = 500
    rows = [
        row | {"time": time} for time, row in zip(week.index, week.to_dict("records"), strict=True)
    ]
    for row in (*rows[30:33], *rows[200:260]):
        del row["time"]
    weekly.save(tmp_path / "m")
    model, whole = tocsin.load(tmp_path / "m"), weekly.detect(rows)
    monitor, steps = model.monitor(), []
    for start, stop in pairwise([0, 31, 32, 110, *range(198, 210), 259, len(rows)]):
        steps += monitor.update_many(rows[start:stop])
        monitor = model.monitor(state=monitor.state())
    assert steps == list(whole)
    assert tops(whole)[:1] == ["load"]


def test_context_explains_and_is_never_blamed(rng, known):
    rows = boiler(rng, 1500)
    rows.loc[300:600, ["outdoor", "heat"]] += (
        25 * np.sin(np.linspace(0, np.pi, 301))[:, None] * [1, 2]
    )
    rows.loc[1000:1100, "heat"] += 5
    with pytest.warns(tocsin.TocsinWarning, match='"outdoor" left its normal range at row 3'):
        result = known.detect(rows)
    (incident,) = result.incidents
    assert 1000 <= incident.opened < 1010
    assert "outdoor" not in [column.name for column in incident.columns]
    assert incident.columns[0].observed - incident.columns[0].expected == pytest.approx(5, abs=2)


def test_an_effect_that_levels_off_beyond_the_normal_range_is_no_incident(rng, known):
    rows = boiler(rng, 600)
    rows["outdoor"] += np.linspace(0, 60, 600)
    rows["heat"] = 60 + 2 * np.minimum(rows["outdoor"], 30) + rng.normal(size=600)
    assert not known.detect(rows).incidents


def test_a_bent_effect_is_learned(rng):
    outdoor = rng.uniform(-5, 30, 3500)
    rows = pd.DataFrame(
        {"gas": 4 * np.maximum(16 - outdoor, 0) + rng.normal(size=3500), "t": outdoor}
    )
    rows.loc[3300:, "gas"] += 4
    (incident,) = tocsin.fit(rows[:3000], context="t").detect(rows[3000:]).incidents
    assert 300 <= incident.opened < 310


def test_without_its_context_a_column_is_not_judged(rng, known):
    rows = boiler(rng, 300).assign(outdoor=np.nan)
    result = known.detect(rows)
    assert (result.incidents, [outage.column for outage in result.outages]) == ([], ["outdoor"])


def test_a_state_sets_what_is_expected(rng, known):
    rows = boiler(rng, 600)
    rows.loc[300:349, ["mode", "flow"]] = "AUTO ", 45.0
    (incident,) = known.detect(rows).incidents
    top = incident.columns[0]
    assert (top.name, top.observed, top.expected) == ("flow", 45, pytest.approx(30, abs=1))


def test_a_new_state_is_shown_by_its_word_however_rows_come(rng, known):
    rows = boiler(rng, 300)
    rows.loc[200:249, ["mode", "flow"]] = "Tripped", 0.0
    lines = "\n".join(map(json.dumps, rows.to_dict("records")))
    sources = [rows, rows.astype({"mode": "category"}), rows.to_dict("records")]
    sources += [rows.to_numpy().tolist(), io.StringIO(rows.to_csv(index=False)), io.StringIO(lines)]
    for source in sources:
        (incident,) = known.detect(source).incidents
        assert (incident.columns[0].name, incident.columns[0].word) == ("mode", "Tripped")
    monitor = known.monitor()
    for row in rows[:210].to_numpy().tolist():
        monitor.update(row)
    assert known.monitor(state=monitor.state()).incident.columns[0].word == "Tripped"


def test_states_may_be_signals_of_a_long_table(rng):
    rows = boiler(rng, 2300).set_index(pd.date_range("2025-01-01", periods=2300, freq="min"))
    rows.iloc[2200:2250, 3] = "trip"
    normal, later = (
        io.StringIO(part.stack().rename_axis(["time", "tag"]).rename("value").to_csv())
        for part in (rows[:2000], rows[2000:])
    )
    model = tocsin.fit(normal, states="mode", name_columns="tag", value_column="value")
    assert model.detect(later).incidents[-1].columns[0].word == "trip"


def test_text_stays_out_unless_asked_for_and_the_notes_suggest_it(rng):
    model = tocsin.fit(boiler(rng, 500))
    assert model.columns == ("flow", "heat", "outdoor")
    assert any('give --states "mode"' in note for note in model.notes)


def test_a_meter_is_judged_by_the_time_that_passed(rng):
    times = pd.date_range("2025-01-01", periods=4000, freq="min")
    rows = pd.DataFrame(
        {"a": rng.normal(size=4000), "kwh": rng.normal(2, 0.1, 4000).cumsum()}, times
    )
    model = tocsin.fit(rows[:3000])
    assert "kwh" not in tops(model.detect(pd.concat([rows[3000:3200], rows[3200::4]])))
    faster = rows[3000::2].set_index(times[3000:3500])
    assert tops(model.detect(faster), 0, 5) == ["kwh"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"context": "lagg"}, 'no column "lagg". Did you mean "lag"'),
        ({"context": "*"}, "none is left to watch"),
        ({"context": "lag", "states": "lag"}, "cannot be in both"),
        ({"states": "lag"}, "different values"),
        ({"seasons": "7d"}, "covers it 1.4 times"),
        ({"seasons": "1h"}, "only 2 rows"),
        ({"seasons": "weekly"}, 'not "weekly"'),
        ({"timezone": "Berlin"}, 'Did you mean "Europe/Berlin"'),
        ({"timezone": "UTC", "seasons": None}, "which are off"),
        ({"seasons": "1d", "paper": True}, "Drop paper or seasons"),
    ],
)
def test_what_cannot_be_is_refused_by_its_cause(rng, options, message):
    with pytest.raises(TocsinError, match=message):
        tocsin.fit(office(rng, 10), **options)


def test_a_duration_needs_times(rng):
    with pytest.raises(TocsinError, match="the rows have no times"):
        tocsin.fit(rng.normal(size=(300, 2)), seasons="1d")
