"""One model for like units, each with levels of its own."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import tocsin
from tocsin.model import learned_by

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def unit(rng, name, rows, levels=None):
    """Four signals with noise of 1 and a common swing. The units' levels differ by 3."""
    swing = lfilter([0.6], [1, -0.8], rng.normal(size=rows + 50))[50:]
    values = np.outer(swing, [3, 2, 1, 2]) + rng.normal(size=(rows, 4))
    values += rng.normal(50, 3, 4) if levels is None else levels
    times = pd.date_range("2025-03-03", periods=rows, freq="min", name="time")
    return pd.DataFrame(values, times, [*"abcd"]).assign(unit=name)


def table(units):
    return pd.concat(units).sort_index(kind="stable")


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(0)
    return [unit(rng, f"p{n}", 1000) for n in range(12)]


@pytest.fixture(scope="module")
def model(units):
    return tocsin.fit(table([own[:300] for own in units]), key="unit")


def test_each_unit_gets_its_own_mean_and_the_model_the_noise_of_one(model, units, rng):
    term = learned_by(model).units
    means = [own[:300].drop(columns="unit").mean() for own in units]
    np.testing.assert_allclose(term.centre + term.table, means, atol=0.02)
    alone = tocsin.fit(unit(rng, "p", 3600).drop(columns="unit"))
    assert model.sensitivity == pytest.approx(alone.sensitivity, rel=0.3)
    assert model.units == tuple(f"p{n}" for n in range(12))


def test_a_move_no_larger_than_the_units_differ_is_found_in_its_unit(model, units):
    later = [own[300:].copy() for own in units]
    later[7].iloc[400:, 2] += 3
    results = model.detect_each(table(later), expected=True)
    assert [*results] == [*model.units]
    (incident,) = (found := results.pop("p7")).incidents
    assert (incident.columns[0].name, 400 <= incident.opened < 415) == ("c", True)
    assert np.mean(found.expected["c"][:400]) == pytest.approx(later[7]["c"][:400].mean(), abs=0.2)
    assert sum(len(own.incidents) for own in results.values()) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("are_new", [False, True])
def test_the_period_holds_over_a_fleet(rng, are_new):
    units = [unit(rng, f"p{n}", 2300) for n in range(80)]
    model = tocsin.fit(table([own[:300] for own in units[:40]]), 1000, key="unit")
    results = model.detect_each(
        table([own[300:] for own in (units[40:] if are_new else units[:40])])
    )
    assert 0.3 < sum(len(own.incidents) for own in results.values()) / 80 < 1.6


def test_a_new_unit_is_quiet_at_first_and_soon_watched_closely(model, rng):
    units = [unit(rng, f"new{n}", 200) for n in range(20)]
    for own in units:
        own.iloc[40:, 1] += 8
    with pytest.warns(tocsin.TocsinWarning, match='New to the model: "new0".* first 300 rows'):
        results = model.detect_each(table(units)).values()
    assert sum(own.in_alarm[:40].any() for own in results) <= 1
    assert all(own.in_alarm[50:].all() for own in results)  # the fault never becomes its level
    observed = [own.incidents[-1].columns[0] for own in results]
    assert np.median([own.observed - own.expected for own in observed]) == pytest.approx(8, abs=1)


def test_a_unit_that_is_born_broken_is_in_alarm_until_it_is_mended(model, rng):
    rows = unit(rng, "new", 600, levels=[46, 55, 50, 54])
    rows.iloc[:200, 3] += 40
    rows.iloc[400:, 0] += 8
    result = model.detect(rows)
    assert result.in_alarm[2:200].all()
    assert not result.in_alarm[260:400].any()
    assert [own.columns[0].name for own in result.incidents] == ["d", "a"]


def test_a_fault_or_a_gap_in_the_first_rows_leaves_no_lasting_alarm(model, rng):
    units = [unit(rng, f"new{n}", 600) for n in range(20)]
    for own in units:
        own.iloc[:100, 0] = np.nan
        own.iloc[20:150, 1] += 12
    assert sum(own.in_alarm[250:].any() for own in model.detect_each(table(units)).values()) <= 4


def test_accepting_a_unit_that_is_unlike_its_sisters_ends_its_alarm(model, rng):
    rows, monitor = unit(rng, "new", 800, levels=[46, 55, 50, 95]), model.monitor()
    monitor.update_many(rows[:60])
    assert monitor.accept()
    assert monitor.update_many(rows[60:]).in_alarm.mean() < 0.1


@settings(max_examples=10)
@given(
    cuts=st.lists(st.integers(1, 419), max_size=8, unique=True), name=st.sampled_from(["p3", "new"])
)
def test_no_answer_depends_on_batches_or_restarts(model, units, cuts, name):
    rows = units[3][300:720].assign(unit=name)
    rows.iloc[50:80, 1] += 9
    rows.iloc[:20, 2] = np.nan
    whole, monitor, parts = model.detect(rows), model.monitor(), []
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        parts.append(monitor.update_many(rows[start:stop]))
        monitor = model.monitor(state=copy.deepcopy(monitor).state())
    np.testing.assert_array_equal(np.concatenate([own.score for own in parts]), whole.score)
    assert [event for own in parts for event in own.events] == whole.events


def test_single_rows_name_their_unit_and_another_is_refused(model, units):
    rows, monitor = units[3][300:340].reset_index(), model.monitor()
    scores = [monitor.update(row).score for row in rows.to_dict("records")]
    assert scores == model.detect(rows).score.tolist()
    assert scores == model.monitor(unit="p3").update_many(rows.drop(columns="unit")).score.tolist()
    with pytest.raises(tocsin.TocsinError, match='of the unit "p3", but the rows are of "p4"'):
        monitor.update(units[4].iloc[0])
    assert monitor.next_row == 40
    with pytest.raises(tocsin.TocsinError, match=r"several units.*detect_each"):
        model.detect(table(units))
    with pytest.warns(tocsin.TocsinWarning, match='lack the key "unit"'):
        model.detect(rows.drop(columns="unit"))


def test_a_file_a_pickle_a_refit_and_a_lesson_keep_the_units(model, units, tmp_path):
    model.save(tmp_path / "m")
    later = table([own[300:400] for own in units])
    scores = model.detect_each(later)["p5"].score
    for twin in (tocsin.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(twin.detect_each(later)["p5"].score, scores)
    with pytest.warns(tocsin.TocsinWarning, match='new units: "p0", "p1", "p2" and "p3"'):
        assert model.refit(table([own[300:500] for own in units[4:]])).units == model.units[4:]
    with pytest.raises(tocsin.TocsinError, match="enough rows of only one"):
        model.refit(units[0])
    example, other = units[1][300:420].copy(), units[2][300:420].copy()
    for own in (example, other):
        own.iloc[30:90, [0, 2]] += [12, -12]
    assert model.teach(example, "jam", harmless=False).detect(other).incidents[0].name == "jam"
    assert not model.teach(example).detect(other).incidents


def test_a_unit_adds_little_to_a_state(model, units):
    rows = units[0][300:320].drop(columns="unit")
    plain = tocsin.fit(units[0].drop(columns="unit"), small_shifts=True).monitor()
    new = model.monitor(unit="new")
    for monitor in (plain, new):
        monitor.update_many(rows)
    assert len(new.state()) - len(plain.state()) < 2000


def test_a_unit_at_another_load_is_not_taken_to_have_other_levels(rng):
    def turbine(name, rows, load, level):
        own = unit(rng, name, rows, levels=level).assign(load=load + rng.normal(0, 4, rows))
        return own.assign(a=own["a"] + 0.5 * own["load"])

    levels = rng.normal(50, 3, (8, 4))
    normal = [turbine(f"t{n}", 300, 20 + 8 * n, levels[n]) for n in range(8)]
    model = tocsin.fit(table(normal), key="unit", context="load")
    assert model.detect(turbine("t0", 500, 70, levels[0])).in_alarm.mean() < 0.1


def test_set_points_flags_and_counters_of_their_own(rng):
    def pump(name, rows):
        return unit(rng, name, rows).assign(
            setting=rng.choice([5.1, 7.3, 9.9]),
            flag=1.0 * (rng.random(rows) < 0.05),
            kwh=rng.uniform(0, 1e6) + np.cumsum(5 + rng.random(rows)),
        )

    units = [pump(f"p{n}", 160) for n in range(50)]
    model = tocsin.fit(table([own[:80] for own in units[:30]]), key="unit")
    assert any(note.startswith("Counters") and "kwh" in note for note in model.notes)
    for own in (units[0], units[-1]):
        own.loc[own.index[140:], "setting"] += 0.1
    results = model.detect_each(table([own[80:] for own in units]))
    assert [results[name].incidents[-1].opened for name in ("p0", "p49")] == [60, 60]
    assert sum(bool(own.incidents) for own in results.values()) <= 5


def test_clean_finds_a_fault_that_is_smaller_than_the_units_differ(units):
    normal = [own.copy() for own in units]
    normal[4].iloc[400:460, 2] += 7
    notes = tocsin.fit(table(normal), key="unit", clean=True).notes
    (left_out,) = [note for note in notes if note.startswith("Left out: ")]
    assert '"p4"' in left_out


class TestBadInput:
    def test_an_unknown_key(self, model, units):
        with pytest.raises(tocsin.TocsinError, match=r'"uint".*Did you mean "unit"'):
            tocsin.fit(table(units), key="uint")
        with pytest.raises(tocsin.TocsinError, match='no column "unit", which tells the units'):
            model.detect_each(table(units).drop(columns="unit"))
        with pytest.raises(tocsin.TocsinError, match="Give a data frame"):
            tocsin.fit(np.zeros((100, 3)), key="unit")
        with pytest.raises(tocsin.TocsinError, match="fitted without"):
            tocsin.fit(units[0]).detect_each(table(units))
        with pytest.raises(tocsin.TocsinError, match="history of one unit"):
            tocsin.survey(table(units), key="unit")

    def test_a_unit_with_too_few_rows_is_named_and_watched_as_new(self, units):
        with pytest.warns(tocsin.TocsinWarning, match='under 30 rows.*: "p0"'):
            model = tocsin.fit(table([units[0][:4], *units[1:4]]), key="unit")
        assert model.units == ("p1", "p2", "p3")
        assert [*map(len, model.detect_each(table([units[0][:1], units[1]])).values())] == [1, 1000]

    def test_rows_without_a_key_are_counted_and_cost_the_others_nothing(self, model, units):
        later = [own[300:400] for own in units[:2]]
        with pytest.warns(tocsin.TocsinWarning, match='Left out 7 rows .* in the key "unit"'):
            results = model.detect_each(table([*later, units[2][:7].assign(unit=None)]))
        np.testing.assert_array_equal(results["p1"].score, model.detect(later[1]).score)

    def test_a_unit_far_from_all_the_others_is_named(self, units):
        odd = units[0].assign(c=units[0]["c"] + 60)
        with pytest.warns(tocsin.TocsinWarning, match='far from all the other units: "p0" in "c"'):
            tocsin.fit(table([own[:100] for own in (odd, *units[1:])]), key="unit")

    def test_recordings_that_are_too_short_for_a_slow_signal(self, units, rng):
        slow = [own[:100].assign(e=np.cumsum(rng.normal(size=100))) for own in units]
        with pytest.warns(tocsin.TocsinWarning, match='too slowly .*: "e"'):
            tocsin.fit(table(slow), key="unit")
