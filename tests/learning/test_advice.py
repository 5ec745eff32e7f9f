import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin
from tocsin import TocsinWarning


def dependent(rng, rows):
    return lfilter([1], [1, -0.8], rng.normal(size=(rows, 6)), axis=0)


SOUND = {
    "independent": lambda rng: rng.normal(size=(3000, 6)),
    "dependent": lambda rng: dependent(rng, 3000),
    "heavy tails": lambda rng: rng.standard_t(2, (3000, 6)),
    "counts": lambda rng: rng.poisson(0.2, (3000, 6)),
    "modes": lambda rng: rng.normal(size=(3000, 6)) + 6 * (np.arange(3000)[:, None] // 50 % 3),
}


@pytest.mark.parametrize("method", ["auto", "gem"])
@pytest.mark.parametrize("data", SOUND)
def test_sound_data_gets_no_warning(rng, data, method):
    assert tocsin.fit(SOUND[data](rng), method=method).warnings == ()


def test_the_dependence_found_is_that_of_the_process(rng):
    notes = " ".join(tocsin.fit(dependent(rng, 5000)).notes)
    in_rows, in_scores = map(
        float, re.search(r"([\d.]+) rows are.* ([\d.]+)\. The", notes).groups()
    )
    assert in_rows == pytest.approx((1 + 0.8) / (1 - 0.8), rel=0.2)
    assert in_scores < 1.5
    assert "look independent" in " ".join(tocsin.fit(rng.normal(size=(3000, 6))).notes)


def test_drift_is_named_and_adapt_suggested(rng):
    normal = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["a", "oil", "c"])
    normal["oil"] += np.linspace(0, 5, 2000)
    with pytest.warns(TocsinWarning, match='drifts in "oil"\\..*adapt') as caught:
        model = tocsin.fit(normal)
    assert model.warnings == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__
    assert tocsin.fit(normal, adapt=500).warnings == ()


@pytest.mark.parametrize("method", ["auto", "gem"])
@pytest.mark.parametrize("first", [700, 1150])  # within a block, and across two
def test_the_rows_of_a_fault_are_named(rng, first, method):
    normal = dependent(rng, 3000)
    normal[first : first + 100, :2] += 12
    normal[:50] = np.nan
    with pytest.warns(TocsinWarning, match="hold a fault"):
        (warning,) = tocsin.fit(normal, method=method).warnings
    rows = [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", warning)]
    assert rows == pytest.approx([first, first + 99, first, first + 100], abs=10)


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_a_lasting_change_at_the_end_is_not_to_be_cut_out(rng, method):
    normal = dependent(rng, 3000)
    normal[2900:, :2] += 12
    with pytest.warns(TocsinWarning, match=r"ends in a change: rows 2,(89|90)\d to 2,999"):
        (warning,) = tocsin.fit(normal, method=method).warnings
    assert "cut" not in warning


def test_a_trend_in_one_column_of_many_is_only_noted(rng):
    normal = rng.normal(size=(2000, 8))
    normal[:, 2] += np.linspace(0, 5, 2000)
    model = tocsin.fit(normal)
    assert model.warnings == ()
    assert any('drifts in "2"' in note for note in model.notes)


def test_a_fault_is_placed_in_its_recording(rng):
    recordings = [rng.normal(size=(1000, 4)) for _ in range(3)]
    recordings[2][200:240] += 20
    with pytest.warns(TocsinWarning) as caught:
        tocsin.fit(recordings)
    assert re.match(r"Rows (19\d|200) to 2[34]\d of recording 2 are unlike", str(caught[0].message))


def test_a_period_far_beyond_the_data_is_doubted(rng):
    with pytest.warns(TocsinWarning, match="1,000,000 rows is far beyond what 200 rows"):
        tocsin.fit(rng.normal(size=(200, 3)), 10**6)


def test_the_published_procedure_is_doubted_on_dependent_rows(rng):
    with pytest.warns(TocsinWarning, match="assumes independent rows"):
        tocsin.fit(dependent(rng, 3000), paper=True)


def test_a_detector_that_can_never_fire_says_so(rng):
    with pytest.warns(TocsinWarning) as caught:
        model = tocsin.fit(rng.normal(size=(50, 3)), 200, alpha=0.01, paper=True)
    assert "No incident can ever open" in str(caught[0].message)
    assert not model.detect(rng.normal(50, 1, (100, 3))).incidents


def test_the_charts_fire_where_the_statistic_never_could(rng):
    with pytest.warns(TocsinWarning) as caught:
        model = tocsin.fit(rng.normal(size=(50, 3)), 200, alpha=0.01)
    assert "Only the control charts can open an incident" in str(caught[0].message)
    assert model.detect(rng.normal(50, 1, (100, 3))).incidents


def test_a_column_in_which_nothing_useful_is_seen_is_named(rng):
    normal = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["a", "oil", "c"])
    normal.loc[1000:1039, "oil"] += 60
    with pytest.warns(TocsinWarning) as caught:
        model = tocsin.fit(normal)
    assert 'Faults may go unseen in "oil":' in str(caught[-1].message)
    assert model.sensitivity["oil"] > 20 > 3 > model.sensitivity["a"]
    assert tocsin.fit(normal, exclude="1000..1040").warnings == ()


def test_a_shift_within_the_daily_swing_is_still_of_use(rng):
    normal = rng.normal(size=(3000, 3))
    normal[:, 1] += 200 * np.sin(2 * np.pi * np.arange(3000) / 100)
    normal[1000:1040, 1] += 60
    with pytest.warns(TocsinWarning, match="hold a fault"):
        model = tocsin.fit(normal, seasons=100)
    assert 20 < model.sensitivity["1"] < 200
    assert "unseen" not in " ".join(model.warnings)


def test_empty_and_constant_columns_are_named(rng):
    normal = pd.DataFrame({"a": rng.normal(size=1000), "idle": 0.0, "gone": np.nan})
    with pytest.warns(TocsinWarning, match='no values for "2"'):
        notes = tocsin.fit(normal.to_numpy()).notes
    assert any(note.startswith("Constant") and '"1"' in note for note in notes)


def test_a_switch_is_not_warned_of_as_too_blunt(rng):
    rows = np.c_[rng.normal(size=(3000, 2)), np.arange(3000) // 40 % 2]
    assert tocsin.fit(rows, 20_000).warnings == ()
