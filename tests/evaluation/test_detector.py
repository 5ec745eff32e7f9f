from dataclasses import replace

import numpy as np
import pytest

import tocsin
from tocsin.evaluation.detector import ModelDetector
from tocsin.model import learned_by


@pytest.mark.parametrize(("method", "paper"), [("auto", False), ("gem", False), ("pca", True)])
def test_one_trace_gives_the_alarms_of_models_fitted_at_each_threshold(rng, method, paper):
    normal, stream = rng.normal(size=(2, 600, 4))
    stream[[100, 200, 202]] += 30  # lone wild rows, which only a cap keeps from alarming
    stream[300:340] *= 2
    stream[50] = np.nan
    detector = ModelDetector(tocsin.fit(normal, 1000, method, paper=paper))
    watch = detector.start(stream[:0])
    trace = np.concatenate([watch(stream[:77]), watch(stream[77:])])

    thresholds = np.array([1.5, 4.5, 7.0, 15.0, 500.0])
    for threshold, first in zip(thresholds, detector.first_alarms(trace, thresholds), strict=True):
        model = tocsin.fit(normal, method=method, paper=paper, threshold=threshold, spikes=False)
        learned = learned_by(model)  # without the charts, which a sweep leaves out
        alone = tocsin.Model(replace(learned, baseline=replace(learned.baseline, bank=None)))
        result = alone.detect(stream)
        assert first == (result.incidents[0].opened if result.incidents else len(stream))
        assert (detector.in_alarm(trace, threshold) == result.in_alarm).all()


def test_the_past_warms_the_forecast_but_adds_no_evidence(rng):
    model = tocsin.fit(rng.normal(size=(600, 4)), 1000)
    stream = np.vstack([rng.normal(9, size=(20, 4)), rng.normal(size=(10, 4))])
    detector = ModelDetector(model)
    trace = detector.start(stream[:20])(stream[20:])
    assert (trace == model.detect(stream).p_value[20:]).all()
    assert detector.first_alarms(trace, np.array([30.0])) == [10]
