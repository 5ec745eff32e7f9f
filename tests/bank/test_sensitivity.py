"""What a model says that it can see, it sees."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tocsin
from tocsin.bank import calibrator
from tocsin.bank.charts import CHARTS, Chart
from tocsin.kernels.alarms.series import MEDIAN, RESIDUAL

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

STREAMS = {
    "steady": lambda rng, rows: rng.normal(size=(rows, 3)) * [0.01, 1, 100],
    "wandering": lambda rng, rows: lfilter([1], [1, -0.9], rng.normal(size=(rows, 3)), axis=0),
}


@pytest.mark.parametrize("stream", STREAMS)
def test_a_shift_of_the_stated_size_is_found_and_one_of_a_third_of_it_seldom(rng, stream):
    model = tocsin.fit(STREAMS[stream](rng, 6000))

    def share_found(factor):
        found = []
        for column in [0, 1, 2] * 20:
            rows = STREAMS[stream](rng, 230)
            rows[200:, column] += factor * rng.choice([-1, 1]) * model.sensitivity[str(column)]
            found.append(model.detect(rows).in_alarm[200:].any())
        return np.mean(found)

    assert share_found(1) >= 0.85
    assert share_found(1 / 3) < 0.5


def test_a_glitch_in_one_column_leaves_the_others_as_sensitive(rng):
    rows = STREAMS["wandering"](rng, 4000)
    before = tocsin.fit(rows).sensitivity
    rows[50, 0] = 1e9
    assert tocsin.fit(rows).sensitivity == pytest.approx(before, rel=0.15)


def test_it_grows_with_the_period_and_by_a_least_change(rng):
    rows = STREAMS["wandering"](rng, 4000)
    usual = tocsin.fit(rows).sensitivity["0"]
    assert tocsin.fit(rows, 1000).sensitivity["0"] < usual < tocsin.fit(rows, 1e9).sensitivity["0"]
    assert tocsin.fit(rows, least_change={"0": 50}).sensitivity["0"] > 50


def test_context_has_none_and_the_published_procedure_states_none(rng):
    rows = rng.normal(size=(500, 3))
    assert list(tocsin.fit(rows, context="1").sensitivity) == ["0", "2"]
    assert np.isnan(list(tocsin.fit(rows, paper=True).sensitivity.values())).all()


def test_a_chart_is_added_by_one_line_and_a_model_keeps_its_own(rng, monkeypatch, tmp_path):
    normal, rows = rng.normal(size=(4000, 3)), rng.normal(size=(200, 3))
    usual = tocsin.fit(normal, small_shifts=False).sensitivity["0"]
    with monkeypatch.context() as patch:
        patch.setattr(calibrator, "CHARTS", (*CHARTS, Chart(RESIDUAL, MEDIAN, 40)))
        tocsin.fit(normal, small_shifts=False).save(tmp_path / "model")
    model = tocsin.load(tmp_path / "model")
    rows[100:, 0] += model.sensitivity["0"]
    assert model.sensitivity["0"] < usual
    assert model.detect(rows).in_alarm[100:130].any()
