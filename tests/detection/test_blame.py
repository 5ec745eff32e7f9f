import numpy as np
import pytest

import tocsin
from tocsin.support.wording import is_broad

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def blame(rows, normal=2000):
    return tocsin.fit(rows[:normal]).detect(rows[normal:]).incidents[0].columns


def test_one_biased_sensor_among_many_that_agree_takes_the_blame(rng):
    rows = rng.normal(size=(2100, 3)) @ rng.normal(0, 2, (3, 30)) + rng.normal(size=(2100, 30))
    rows[2050:, 11] += 7
    first = blame(rows)[0]
    assert (first.name, first.share > 0.8) == ("11", True)
    assert first.observed - first.expected == pytest.approx(7, abs=2)


def test_two_culprits_share_it(rng):
    rows = rng.normal(size=(2100, 20))
    rows[2050:, [3, 8]] += [9, -7]
    first, second, *_ = blame(rows)
    assert (first.name, second.name) == ("3", "8")
    assert second.share > 0.2
    assert first.share + second.share > 0.9


def test_a_real_surge_outweighs_gauges_that_twitch(rng):
    rows = np.c_[
        rng.gamma(8, 0.1, 2100), np.zeros(2100), np.full(2100, 0.25), rng.normal(size=2100)
    ]
    rows[2050:] += [80, 1e-3, 0.01, 0]
    assert blame(rows)[0].name == "0"


def test_a_change_of_all_columns_is_broad_and_one_of_few_is_not(rng):
    rows = rng.normal(size=(2100, 80))
    few = rows + 6 * np.outer(np.arange(2100) > 2050, np.arange(80) < 4)
    rows[2050:] += rng.uniform(-2, 2, (50, 80))
    assert [is_broad([c.share for c in blame(own)]) for own in (rows, few)] == [True, False]
