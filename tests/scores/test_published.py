"""The paper's algorithms, against plain loops written from its text."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def split(normal, size, seed=0):
    chosen = np.random.default_rng(seed).permutation(len(normal)) < size
    return normal[chosen], normal[~chosen]


def neighbour_sums(rows, reference, k):
    return np.sort(cdist(rows, reference), axis=1)[:, :k].sum(axis=1)


def residual_lengths(rows, pca):
    return np.linalg.norm(rows - pca.inverse_transform(pca.transform(rows)), axis=1)


def assert_is_algorithm(result, scores, nominal, alpha=0.2):
    """Compare up to the first alarm, where the paper's procedure stops."""
    np.testing.assert_allclose(result.score, scores, rtol=1e-9)
    statistic = 0.0
    for row, score in enumerate(scores):
        p_value = max(np.sum(nominal > score), 1) / len(nominal)
        statistic = max(0.0, statistic + np.log(alpha / p_value))
        assert (result.p_value[row], result.statistic[row]) == pytest.approx((p_value, statistic))
        if statistic >= 12:
            break
    assert result.incidents[0].opened == row


@pytest.fixture
def data(rng):
    rows = rng.normal(size=(760, 3)) @ rng.normal(size=(3, 8)) + 0.1 * rng.normal(size=(760, 8))
    rows[-20:] += 9 * rng.normal(size=(20, 8))
    return rows[:700] + 50, rows[700:] + 50


@pytest.mark.parametrize(("k", "alpha"), [(1, 0.05), (4, 0.2)])
def test_gem_is_algorithm_1(data, k, alpha):
    normal, stream = data
    model = tocsin.fit(
        normal, method="gem", paper=True, k=k, alpha=alpha, reference_size=200, threshold=12, seed=5
    )
    reference, rest = split(normal, 200, seed=5)
    scores, nominal = (neighbour_sums(rows, reference, k) for rows in (stream, rest))
    assert_is_algorithm(model.detect(stream), scores, nominal, alpha)
    assert model.detect(stream).p_value.min() == 1 / 500


@pytest.mark.parametrize("choice", [{"variance": 0.99}, {"variance": 0.6}, {"rank": 5}])
def test_pca_is_algorithm_2(data, choice):
    normal, stream = data
    model = tocsin.fit(normal, method="pca", paper=True, reference_size=200, threshold=12, **choice)
    pca = PCA(*choice.values(), svd_solver="full").fit(split(normal, 200)[0])
    assert_is_algorithm(model.detect(stream), *(residual_lengths(r, pca) for r in (stream, normal)))


def test_pca_gem_is_algorithm_1_on_the_projection(data):
    normal, stream = data
    model = tocsin.fit(normal, method="pca-gem", paper=True, reference_size=200, threshold=12)
    project = PCA(0.99, svd_solver="full").fit(normal).transform
    reference, rest = split(project(normal), 200)
    scores, nominal = (neighbour_sums(rows, reference, 4) for rows in (project(stream), rest))
    assert_is_algorithm(model.detect(stream), scores, nominal)


def test_gem_is_exact_on_raw_columns_of_any_size(rng):
    rows = rng.normal(size=(500, 6)).round(1) * np.logspace(-3, 17, 6) + 1e9
    rows[100:200] = rows[:100]
    result = tocsin.fit(rows[:400], method="gem", paper=True).detect(rows)
    expected = neighbour_sums(rows, split(rows[:400], 200)[0], 4)
    np.testing.assert_allclose(result.score, expected, rtol=1e-13)


@pytest.mark.slow
def test_pca_takes_far_more_columns_than_a_projector_could_hold(rng):
    rows = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 20_000)) + rng.normal(size=(80, 20_000))
    model = tocsin.fit(rows[:60], method="pca", paper=True, rank=2, reference_size=40)
    pca = PCA(2, svd_solver="full").fit(split(rows[:60], 40)[0])
    np.testing.assert_allclose(model.detect(rows[60:]).score, residual_lengths(rows[60:], pca))


def test_kernel_pca_is_the_residual_in_feature_space(data):
    normal, stream = data
    model = tocsin.fit(normal, method="kernel-pca", paper=True, reference_size=60, rank=7)
    landmarks = split(normal, 60)[0]
    squared = cdist(*[np.vstack([landmarks, stream])] * 2, "sqeuclidean")
    width = np.median(squared[:60, :60][~np.eye(60, dtype=bool)])
    # Explicit coordinates whose inner products are the kernel's values; then ordinary PCA.
    values, vectors = np.linalg.eigh(np.exp(-squared / width))
    features = vectors * np.sqrt(values.clip(0))
    expected = residual_lengths(features[60:], PCA(7, svd_solver="full").fit(features[:60]))
    np.testing.assert_allclose(model.detect(stream).score, expected, atol=1e-6)


def test_the_default_threshold_is_the_exact_one(data):
    assert tocsin.fit(data[0], 1000, paper=True).threshold == pytest.approx(7.122, abs=1e-3)
