"""What makes a wide fit quick must not change what it learns."""

import numpy as np
import pytest

import tocsin
from tocsin.scores import covariance, subspace
from tocsin.scores.covariance import fit_whitening
from tocsin.scores.forecasting import fit_forecast
from tocsin.support import columns
from tocsin.support.progress import reporting

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def awkward(rows, width):
    """Related, autocorrelated columns, with steps, a constant, gaps and a wild row."""
    random = np.random.default_rng(0)
    table = random.normal(size=(rows, 3)) @ random.normal(size=(3, width))
    table += random.normal(size=table.shape)
    table[1:, ::2] += table[:-1, 1::2]
    table[:, 3], table[:, 4], table[50] = table[:, 3].round(), 7.0, 1e6
    table[random.random(table.shape) < 0.001] = np.nan
    return table


def p_values(table, **options):
    return tocsin.fit(table[:-200], **options).detect(table[-200:]).p_value


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_blocks_of_columns_give_what_the_whole_table_gives(monkeypatch, method):
    table = awkward(800, 42)
    whole = p_values(table, method=method)
    monkeypatch.setattr(columns, "_CELLS", 1)
    np.testing.assert_allclose(p_values(table, method=method), whole, rtol=1e-9)


def test_products_in_float32_give_the_same_p_values(monkeypatch):
    table = awkward(800, 42)
    precise = p_values(table)
    monkeypatch.setattr(subspace, "_WIDE", 1)
    np.testing.assert_allclose(p_values(table), precise, rtol=1e-3)


@pytest.mark.parametrize(("rows", "loading"), [(500, 0), (500, 1), (20, 1)])
def test_typical_surprises_are_those_of_the_rows_that_were_learned(rows, loading):
    random = np.random.default_rng(0)
    residuals = random.uniform(-1, 1, (rows, 30)) + loading * random.uniform(-1, 1, (rows, 1))
    found = fit_whitening(residuals.copy())
    whitened = 2 * np.arcsinh(residuals / (2 * found.scale)) / found.spread
    precision = np.eye(30) - found.factors.T @ found.factors
    np.testing.assert_allclose(
        found.typical, ((whitened @ precision) ** 2).mean(axis=0) / np.diag(precision), rtol=0.01
    )


def test_no_direction_is_lost_by_skipping_the_search_for_faint_ones(monkeypatch):
    random = np.random.default_rng(0)
    tables = [
        random.normal(size=(500, 30)) + n / 50 * random.normal(size=(500, 1)) for n in range(12)
    ]
    ranks = [len(fit_whitening(table.copy()).factors) for table in tables]
    monkeypatch.setattr(covariance, "_is_faint", lambda *_: False)
    assert ranks == [len(fit_whitening(table).factors) for table in tables]
    assert min(ranks) == 0 < max(ranks)


def test_a_calibrating_forecast_uses_other_columns_only_if_the_final_one_does():
    noise = np.random.default_rng(0).normal(size=(2000, 4))
    lagged = np.c_[noise[:, :3], np.roll(noise[:, 0], 1)]

    def forecast(rows, like):
        return fit_forecast(rows, rows, [len(rows)], np.zeros(4), like)[0]

    assert len(forecast(lagged, like=forecast(lagged, None)).axes) == 4
    assert len(forecast(lagged, like=forecast(noise, None)).axes) == 0


@pytest.mark.parametrize(("method", "longest"), [("auto", 0.05), ("gem", 0.2)])
def test_progress_rises_in_small_steps(method, longest):
    shares = [0.0]
    with reporting(shares.append):
        tocsin.fit(awkward(300, 6), method=method)
    assert -1e-12 < np.diff(shares).min() <= np.diff(shares).max() < longest
    assert 0.85 < shares[-1] <= 1
