"""Each part of `auto` earns its place: every test is a situation that goes badly without one part.

A limit lies well between the figures with the part and without it, on other seeds too. Faults are
mild and lasting, and a delay ends at the first row in alarm, however incidents are then divided.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

PERIOD = 2000
LEAD, FAULTY = 50, 100  # rows of a trial before its fault, and with it


def white(columns):
    return lambda rng, rows: rng.normal(size=(rows, columns))


def filtered(columns, gain, denominator):
    def draw(rng, rows):
        return lfilter([gain], denominator, rng.normal(size=(rows + 500, columns)), axis=0)[500:]

    return draw


def slow(columns, persistence):
    """First-order autoregressions with a variance of 1."""
    return filtered(columns, np.sqrt(1 - persistence**2), [1, -persistence])


def tied(persistence, own_share):
    """Thirty columns that are mixtures of ten, plus a little of their own."""
    loadings = np.random.default_rng(99).normal(size=(10, 30)) / 3
    common, own = slow(10, persistence), slow(30, persistence)
    return lambda rng, rows: common(rng, rows) @ loadings + own_share * own(rng, rows)


def set_points(hold, noise):
    """Eight columns that all step to new levels every `hold` rows."""

    def draw(rng, rows):
        levels = rng.normal(size=(rows // hold + 1, 8)).repeat(hold, axis=0)[:rows]
        return levels + noise * rng.normal(size=(rows, 8))

    return draw


def shift(size, column=slice(None)):
    def fault(rng, rows):
        rows[:, column] += size

    return fault


def noise(size, column=slice(None)):
    def fault(rng, rows):
        rows[:, column] += size * rng.normal(size=rows[:, column].shape)

    return fault


def delay(rng, draw, fault, normal=None, rows=2000, fits=1):
    """Median rows from the start of a fault to the first in alarm. A miss counts as `FAULTY`."""
    delays = []
    for _ in range(fits):
        model = tocsin.fit((normal or draw)(rng, rows), PERIOD)
        for _ in range(20):
            stream = draw(rng, LEAD + FAULTY)
            fault(rng, stream[LEAD:])
            in_alarm = model.detect(stream).in_alarm
            # A false alarm earns no credit, or a detector that is always in alarm would pass.
            found = np.append(in_alarm[LEAD:] & ~in_alarm[LEAD - 1], True)
            delays.append(np.argmax(found))
    return np.median(delays)


def period_ratio(rng, draw, rows=2000, fits=1):
    """Measured over requested period."""
    results = [tocsin.fit(draw(rng, rows), 500).detect(draw(rng, 10_000)) for _ in range(fits)]
    in_alarm = np.concatenate([np.append(False, result.in_alarm) for result in results])
    alarms = np.sum(in_alarm[1:] & ~in_alarm[:-1])
    return np.sum(~in_alarm) / max(alarms, 1) / 500


def share_in_alarm(normal, stream):
    return tocsin.fit(normal, PERIOD).detect(stream).in_alarm.mean()


class TestViews:
    def test_the_whole_forecast_error_shows_faint_noise_in_all_columns(self, rng):
        assert delay(rng, slow(100, 0.98), noise(0.09), fits=2) < 7

    def test_the_worst_forecast_error_shows_one_chattering_sensor(self, rng):
        def chatter(rng, rows):
            rows[:, 0] += np.resize([0.4, -0.4], len(rows))

        assert delay(rng, slow(100, 0.98), chatter) < 15

    def test_the_whole_departure_shows_a_shift_of_all_columns(self, rng):
        assert delay(rng, slow(60, 0.8), shift(0.8), fits=3) < 12

    def test_the_suspect_column_shows_a_shift_among_heavy_tails(self, rng):
        assert delay(rng, lambda rng, rows: rng.standard_t(3, (rows, 30)), shift(4, 0)) < 25

    def test_neighbours_show_rows_that_lie_amid_the_normal_ones_but_near_none(self, rng):
        def ring(rng, rows):
            angle = rng.uniform(0, 2 * np.pi, rows)
            return np.c_[np.cos(angle), np.sin(angle)] + 0.03 * rng.normal(size=(rows, 2))

        def shrink(rng, rows):
            rows *= 0.6

        assert delay(rng, ring, shrink) < 10


class TestForecast:
    def test_a_columns_own_past_shows_noise_on_an_oscillation(self, rng):
        assert delay(rng, filtered(8, 0.13, [1, -1.6, 0.98]), noise(0.15)) < 15

    def test_other_columns_show_a_bias_in_one_that_follows_them_a_row_later(self, rng):
        def pipes(rng, rows):
            inlets = rng.normal(size=(rows + 1, 4))
            return np.c_[inlets[1:], inlets[:-1] + 0.1 * rng.normal(size=(rows, 4))]

        assert delay(rng, pipes, shift(0.6, 5)) < 10

    def test_glitches_are_left_out_of_the_past_and_so_hide_no_noise(self, rng):
        def glitchy(rng, rows):
            glitches = (rng.random((rows, 8)) < 0.02) * rng.normal(0, 5, (rows, 8))
            return slow(8, 0.98)(rng, rows) + glitches

        assert delay(rng, glitchy, noise(0.5)) < 25

    def test_the_row_after_a_glitch_looks_normal(self, rng):
        normal, stream = slow(8, 0.95)(rng, 2000), slow(8, 0.95)(rng, 2000)
        stream[50::50, 0] += 4
        p_value = tocsin.fit(normal, PERIOD).detect(stream).p_value
        assert np.median(p_value[50::50]) < 0.01
        assert np.median(p_value[51::50]) > 0.1

    def test_drifting_columns_are_down_weighted_and_so_hide_no_shift_in_a_steady_one(self, rng):
        def ageing(start, pace):
            def draw(rng, rows):
                age = start + pace * np.arange(rows)[:, None]
                return np.c_[rng.normal(size=(rows, 4)), age + 0.15 * rng.normal(size=(rows, 12))]

            return draw

        assert delay(rng, ageing(1, 1 / 2000), shift(2, 0), ageing(0, 1 / 2000), fits=3) < 12


class TestCovariance:
    def test_that_of_forecast_errors_shows_noise_that_columns_do_not_share(self, rng):
        assert delay(rng, tied(0.95, 0.1), noise(0.06)) < 10

    def test_that_of_departures_shows_a_sensor_out_of_step_within_its_range(self, rng):
        assert delay(rng, tied(0.9, 0.15), shift(1.3, 0)) < 20

    def test_shrinkage_keeps_it_sharp_with_few_rows_for_its_columns(self, rng):
        assert delay(rng, white(150), shift(4, 0), rows=200, fits=2) < 10

    def test_squashing_keeps_heavy_tails_from_hiding_noise_in_all_columns(self, rng):
        assert delay(rng, lambda rng, rows: rng.standard_t(2, (rows, 60)), noise(2.2), fits=2) < 15

    def test_winsorizing_keeps_wild_normal_values_from_hiding_a_shift(self, rng):
        def spoiled(rng, rows):
            normal = rng.normal(size=(rows, 8))
            normal[rng.choice(rows, 16), np.arange(16) % 8] = 1e6
            return normal

        assert delay(rng, white(8), shift(4, 0), spoiled) < 15

    def test_its_floor_absorbs_rounding_in_a_column_that_tracks_another(self, rng):
        rows = rng.normal(size=(4000, 4))
        rows[:, 1] = rows[:, 0] + 0.001 * rows[:, 1]
        rows[2000:, 1] = np.round(rows[2000:, 1] * 3) / 3
        assert share_in_alarm(rows[:2000], rows[2000:] + np.array([0, 2, 0, 0])) > 0.9
        assert share_in_alarm(rows[:2000], rows[2000:]) < 0.2


class TestCalibration:
    def test_held_out_blocks_keep_the_period_on_few_dependent_rows(self, rng):
        assert 0.5 < period_ratio(rng, slow(30, 0.9), rows=500, fits=3) < 10

    def test_regressing_views_on_their_past_keeps_slow_columns_from_delaying_an_alarm(self, rng):
        assert delay(rng, slow(8, 0.95), noise(0.3), fits=3) < 8

    def test_that_regression_never_comes_to_expect_a_lasting_fault(self, rng):
        normal, stream = slow(8, 0.95)(rng, 2000), slow(8, 0.95)(rng, 1000)
        stream[:, 0] += 8
        assert share_in_alarm(normal, stream) > 0.8

    def test_down_weighting_autocorrelated_views_leaves_the_say_to_the_others(self, rng):
        assert delay(rng, set_points(25, 0.1), noise(0.8, 0), rows=3000, fits=4) < 19

    def test_the_replayed_threshold_keeps_the_period_where_scores_stay_dependent(self, rng):
        assert 0.5 < period_ratio(rng, set_points(50, 0.3), rows=4000, fits=3) < 2.5
