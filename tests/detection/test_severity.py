"""How bad an incident is, which signal moved first, and whether its like was seen before."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

NOISE = np.array([0.5, 0.1, 1.0])


def pump(seed, rows):
    values = np.random.default_rng(seed).normal([32, 4, 70], NOISE, (rows, 3))
    return pd.DataFrame(values, columns=["flow", "pressure", "heat"])


def with_faults(rows, *faults, seed=1):
    """Each is its first row, its length, and its size in each column's standard deviations."""
    stream = pump(seed, rows)
    for first, length, sizes in faults:
        stream.iloc[first : first + length] += NOISE * sizes
    return stream


def plant(seed, rows):
    factors = lfilter(
        [1], [1, -0.8], (rng := np.random.default_rng(seed)).normal(size=(rows, 3)), 0
    )
    return factors @ np.random.default_rng(9).normal(size=(3, 12)) + rng.normal(size=(rows, 12))


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(pump(0, 3000))


@pytest.fixture(scope="module")
def plant_model():
    return tocsin.fit(plant(0, 3000), 100_000)


def test_severity_is_the_highest_running_mean_of_the_distance_over_the_bands_edge(model):
    stream = pump(1, 400)
    stream.loc[100:299, "heat"] += 10 + 8 * np.sin(np.arange(200) / 64)
    result = model.detect(stream, expected=True)
    (incident,) = result.incidents
    heat = incident.columns[0]
    sizes = (stream["heat"] - result.expected["heat"]) / (
        result.high["heat"] - result.expected["heat"]
    )
    mean, means = 0.0, []
    for count, size in enumerate(sizes[incident.opened : 300], start=1):
        means.append(mean := mean + (size - mean) / min(count, 8))
    assert incident.severity == heat.severity == pytest.approx(max(means))
    assert heat.peak == stream["heat"].max()
    assert (heat.observed, heat.expected) == pytest.approx((88, 70), abs=0.8)


def test_severity_goes_by_size_and_not_by_length_or_units(model):
    def severity(length, sizes):
        return model.detect(with_faults(6000, (100, length, sizes))).incidents[0].severity

    brief = severity(30, [0, 0, 12])
    assert severity(5000, [0, 0, 12]) == pytest.approx(brief, rel=0.12)
    assert severity(30, [0, -12, 0]) == pytest.approx(brief, rel=0.2)
    assert severity(30, [0, 0, 36]) == pytest.approx(3 * brief, rel=0.1)
    assert severity(1, [0, 0, 36]) == pytest.approx(3 * brief, rel=0.1)


@pytest.mark.parametrize("options", [{}, {"method": "gem", "paper": True}], ids=["own", "paper"])
def test_an_open_incident_has_the_latest_figures_and_a_closed_one_the_worst(options):
    stream = pump(1, 700)
    stream.loc[100:599, "heat"] += np.r_[np.linspace(8, 40, 300), np.linspace(40, 12, 200)]
    monitor, seen = tocsin.fit(pump(0, 3000), **options).monitor(), []
    for start in range(0, 600, 100):
        monitor.update_many(stream[start : start + 100])
        seen += [monitor.incident] * (start > 0)
    assert len({incident.opened for incident in seen}) == 1
    assert [own.columns[0].observed for own in seen] == pytest.approx(
        [88, 99, 109, 97, 83], abs=1.5
    )
    assert seen[0].severity < seen[1].severity < seen[2].severity <= seen[4].severity
    closed = monitor.update_many(pump(2, 1500)).incidents[0]
    assert closed.columns[0].observed == pytest.approx(109, abs=1.5)


def test_a_flag_that_flips_does_not_outrank_every_real_fault():
    normal, stream = pump(0, 2000).assign(door=0.0), with_faults(300, (100, 200, [0, 0, 30]))
    stream["door"] = np.arange(300) >= 104
    incident = tocsin.fit(normal).detect(stream.astype(float)).incidents[-1]
    severities = {column.name: column.severity for column in incident.columns}
    assert 1 < severities["door"] < severities["heat"] == incident.severity


@pytest.mark.parametrize("delay", [6, 25])
def test_each_column_has_its_own_onset(model, delay):
    stream = with_faults(300, (100, 200, [0, -8, 0]), (100 + delay, 200, [-7, 0, 0]))
    onsets = {own.name: own.onset for own in model.detect(stream).incidents[0].columns}
    assert onsets["heat"] is None
    assert (onsets["pressure"], onsets["flow"]) == pytest.approx((100, 100 + delay), abs=1)


@pytest.mark.parametrize("rise", [1 / 200, 1 / 80])
def test_a_fault_that_grows_through_several_columns_is_one_incident(plant_model, rise):
    counts = []
    for seed in range(1, 6):
        stream = plant(seed, 1600)
        stream[100:, :5] += np.outer(rise * np.arange(1500), [1, -0.6, 0.4, 0.25, -0.1])
        counts.append(len(plant_model.detect(stream).incidents))
    assert np.median(counts) == 1


@pytest.mark.parametrize(
    "second", [np.full(500, 9.0), np.linspace(0, 200, 500)], ids=["step", "creep"]
)
def test_a_growing_fault_hides_no_step_and_no_creep_that_overtakes_it(plant_model, second):
    stream = plant(1, 1200)
    stream[100:, 0] += np.arange(1100) / 100
    stream[700:, 7] += second
    later = [own for own in plant_model.detect(stream).incidents if own.opened >= 700]
    assert later[0].columns[0].name == "7"


def test_a_recurring_fault_is_reported_during_a_faint_incident():
    model = tocsin.fit(plant(0, 3000), small_shifts=False)
    stream = plant(1, 700)
    stream[100:130, 3] += 9
    stream[400:] += 0.9 * np.random.default_rng(2).choice([-1, 1], (300, 12))
    stream[500:530, 3] += 7
    first, faint, again, *_ = model.detect(stream).incidents
    assert (faint.opened < 480, faint.superseded, again.like) == (True, True, first.opened)
    assert again.opened == pytest.approx(502, abs=2)


def test_like_goes_by_columns_directions_and_proportions(model):
    kinds = [[8, 8, 0], [8, -8, 0], [8, 0, 0], [30, 8, 0], [0, 0, -8]]
    faults = [(100 + 300 * n, 20 + 9 * n, (1 + n // 5) * np.array(kinds[n % 5])) for n in range(15)]
    incidents = [
        own for own in model.detect(with_faults(4700, *faults)).incidents if own.severity > 1
    ]
    firsts = [own.opened for own in incidents[:5]]
    # 30 to 8 is mostly the flow, and so like the flow alone.
    assert [own.like for own in incidents[:5]] == [None, None, None, firsts[2], None]
    assert [own.like for own in incidents[5:]] == 2 * [*firsts[:3], firsts[2], firsts[4]]


def test_a_further_change_is_like_its_own_kind_and_not_the_one_under_it(model):
    faults = (100, 50, [0, -12, 0]), (400, 600, [0, 0, 20]), (700, 300, [0, -12, 0])
    first, under, on_top = model.detect(with_faults(1000, *faults)).incidents
    assert (under.like, on_top.like) == (None, first.opened)


def test_the_kinds_outlast_a_restart_and_take_bounded_room():
    rng = np.random.default_rng(0)
    model, stream = tocsin.fit(rng.normal(size=(2000, 40))), rng.normal(size=(12_000, 40))
    for first in range(0, 12_000, 120):
        stream[first : first + 10, rng.choice(40, 4, replace=False) if first % 600 else 0] += 25
    monitor, likes = model.monitor(), []
    for part in np.split(stream, 100):
        likes += [own.like for own in monitor.update_many(part).incidents if own.opened % 600 < 5]
        monitor = model.monitor(state=monitor.state())
    assert likes == [None] + [0] * 19
    assert sum(own.nbytes for own in monitor._stream._kinds.state().values()) <= 1024


class TestTeaching:
    LEAK, FLUSH = np.array([-8, -8, 0]), np.array([16, -10, 0])

    def example(self, sizes):
        return with_faults(120, (30, 60, sizes), seed=5)

    def test_a_named_fault_alarms_as_before_under_its_name(self, model, tmp_path):
        model.teach(self.example(self.LEAK), "leak", harmless=False).save(tmp_path / "m")
        named = tocsin.load(tmp_path / "m")
        faults = (100, 200, 3 * self.LEAK), (500, 50, [8, -8, 0]), (800, 50, [-8, 0, 0])
        stream = with_faults(1000, *faults)
        result = named.detect(stream)
        assert [own.name for own in result.incidents] == ["leak", None, None]
        assert result.events[0].incident.name == "leak"
        np.testing.assert_array_equal(result.statistic, model.detect(stream).statistic)
        assert named.notes[-1].startswith('Taught as a fault: "leak"')
        assert named.forget("leak").detect(stream).incidents[0].name is None

    def test_a_fault_that_comes_in_steps_is_named_once_it_is_whole(self, model):
        steps = (100, 300, [0, -12, 0]), (200, 200, [-12, 0, 0])
        named = model.teach(with_faults(500, *steps, seed=5), "leak", harmless=False)
        stream = with_faults(900, *steps, (700, 50, [-12, 0, 0]))
        assert [own.name for own in named.detect(stream).incidents] == [None, "leak", None]

    def test_a_refit_keeps_the_name_and_the_proportions_in_the_signals_units(self, model):
        named = model.teach(self.example(3 * self.LEAK), "leak", harmless=False)
        noisier = pump(3, 3000)[["heat", "pressure", "flow"]]
        noisier["flow"] = 32 + 3 * (noisier["flow"] - 32)
        stream = with_faults(500, (100, 50, 3 * self.LEAK), (300, 50, [-72, -24, 0]))
        assert [own.name for own in named.refit(noisier).detect(stream).incidents[:2]] == [
            "leak",
            None,
        ]

    def test_bad_requests_are_told(self, model):
        with pytest.raises(tocsin.TocsinError, match="has a name"):
            model.teach(self.example(self.LEAK), harmless=False)
        with pytest.raises(tocsin.TocsinError, match="True or False"):
            model.teach(self.example(self.LEAK), "leak", harmless="no")
        with pytest.warns(tocsin.TocsinWarning, match="no fault to name"):
            assert not model.teach(pump(5, 100), "leak", harmless=False).lessons
        named = model.teach(self.example(self.LEAK), "leak", harmless=False)
        with pytest.warns(tocsin.TocsinWarning, match='like the fault "leak", which will now go'):
            named.teach(self.example(self.LEAK))

    def test_a_harmless_event_may_last_three_times_as_long_and_no_more(self, model):
        taught = model.teach(self.example(self.FLUSH), "flush")
        often = [(100 + 90 * n, 60, self.FLUSH) for n in range(10)]
        stream = with_faults(2200, *often, (1100, 170, self.FLUSH), (1500, 600, self.FLUSH))
        (incident,) = (whole := taught.detect(stream)).incidents
        assert incident.opened == pytest.approx(1500 + 3 * (60 + 10), abs=8)
        assert whole.in_alarm[incident.opened : 2100].all()
        monitor = taught.monitor()
        for start in range(0, 1800, 75):
            events = monitor.update_many(stream[start : start + 75]).events
            assert events == [own for own in whole.events if start <= own.row < start + 75]
            monitor = taught.monitor(state=monitor.state())
