import pickle

import numpy as np
import pytest
from pyod.models.knn import KNN
from sklearn.covariance import EllipticEnvelope
from sklearn.ensemble import IsolationForest
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from sklearn.svm import OneClassSVM

import tocsin


def length(rows):
    return np.linalg.norm(rows, axis=1)


SCORERS = {
    "function of a table": lambda: length,
    "function of a row": lambda: lambda row: float(np.abs(row).max()),
    "PyOD": KNN,
    "isolation forest": lambda: IsolationForest(n_estimators=20),
    "local outlier factor": lambda: LocalOutlierFactor(novelty=True),
    "elliptic envelope": EllipticEnvelope,
    "pipeline": lambda: make_pipeline(RobustScaler(), OneClassSVM()),
}


@pytest.fixture
def normal(rng):
    return rng.normal(size=(1000, 4))


@pytest.fixture
def stream(rng):
    rows = rng.normal(size=(150, 4))
    rows[100:, [1, 2]] += [9, 5]
    rows[30, 0] = np.nan
    return rows


@pytest.mark.parametrize("name", SCORERS)
def test_any_scorer_finds_the_change_and_can_be_loaded_again(name, normal, stream, tmp_path):
    model = tocsin.fit(normal, 5000, SCORERS[name]())
    result = model.detect(stream)
    (incident,) = result.incidents
    assert 100 <= incident.opened <= 110
    assert incident.columns[0].name == "1"
    assert 0.35 < result.p_value[:100].mean() < 0.65

    with pytest.warns(tocsin.TocsinWarning, match="code is never stored"):
        model.save(tmp_path / "own")
    loaded = tocsin.load(tmp_path / "own", scorer=SCORERS[name]())
    np.testing.assert_array_equal(loaded.detect(stream).statistic, result.statistic)


def test_a_function_sees_the_users_units(normal, stream):
    result = tocsin.fit(normal + 100, 1000, length).detect(stream[50:] + 100)
    np.testing.assert_allclose(result.score, length(stream[50:] + 100))


def test_the_users_detector_is_left_unfitted(normal):
    detector = IsolationForest(n_estimators=5)
    tocsin.fit(normal, 1000, detector)
    assert not hasattr(detector, "estimators_")


@pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
def test_loading_needs_the_same_scorer(normal, tmp_path):
    tocsin.fit(normal, 1000, length).save(tmp_path / "own")
    with pytest.raises(tocsin.TocsinError, match=r"scorer length.*scorer=\.\.\."):
        tocsin.load(tmp_path / "own")
    with pytest.raises(tocsin.TocsinError, match="other scores"):
        tocsin.load(tmp_path / "own", scorer=lambda rows: 2 * length(rows))


@pytest.mark.parametrize(
    ("scorer", "cause"),
    [
        (IsolationForest, r"Pass an instance: IsolationForest\(\)"),
        (LocalOutlierFactor(), "novelty=True"),
        (3, "must be a name"),
        (lambda rows: rows, "one number a row"),
        (lambda rows: length(rows) * np.nan, "gave NaN"),
    ],
)
def test_an_unfit_scorer_is_refused(normal, scorer, cause):
    with pytest.raises(tocsin.TocsinError, match=cause):
        tocsin.fit(normal, 1000, scorer)


@pytest.mark.parametrize("scorer", [lambda rows: -length(rows), lambda rows: 0 * length(rows)])
def test_a_function_that_sees_nothing_strange_far_away_is_doubted(normal, scorer):
    with pytest.warns(tocsin.TocsinWarning, match="stranger rows higher"):
        tocsin.fit(normal, 1000, scorer)


def test_a_batch_that_the_scorer_fails_on_changes_nothing(normal, stream):
    def fussy(rows):
        return length(rows) if (rows < 1000).all() else 1 / 0

    monitor = tocsin.fit(normal, 1000, fussy, adapt=50).monitor()
    stream[-1] = 1e6
    with pytest.raises(ZeroDivisionError):
        monitor.update_many(stream)
    assert (monitor.next_row, monitor.incident) == (0, None)


def test_a_model_with_a_detector_can_go_to_another_process(normal, stream):
    model = tocsin.fit(normal, 1000, EllipticEnvelope())
    expected = model.detect(stream).incidents
    assert pickle.loads(pickle.dumps(model)).detect(stream).incidents == expected
