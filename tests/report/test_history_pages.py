"""The pages of a survey and of a backtest. `visit` fails a test on any error or request."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tocsin.backtesting import Backtest
from tocsin.report.backtest import write_backtest
from tocsin.report.survey import write_survey
from tocsin.surveying import Surveyed

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning", "error::RuntimeWarning"),
]

HOSTILE = "</script><img src=x onerror=alert(2)>"


@pytest.fixture(params=["times", "rows"])
def history(request, rng):
    rows = rng.normal(size=(6000, 2))
    rows[3000:3100, 0] += 20
    rows[4500:, 1] += 8
    times = pd.date_range("2025-01-01", periods=6000, freq="h")
    return pd.DataFrame(rows, times if request.param == "times" else None, [HOSTILE, "heat"])


def test_a_survey_draws_the_worst_first(visit, history, tmp_path):
    write_survey(Surveyed.of(history, {}), "plant", tmp_path / "page.html")
    tab = visit(tmp_path / "page.html")
    expect(tab.locator("#incident-1 h3")).to_have_text(HOSTILE)
    expect(tab.locator("#incident-2 .tag")).to_have_text("lasting change")
    expect(tab.locator("#signal-2-1 .js-line").last).to_be_visible()
    drawn = tab.evaluate("document.getElementById('signal-1-1').data.at(-1)")
    assert drawn["y"] == pytest.approx(history[HOSTILE].to_numpy()[drawn["customdata"]], abs=1e-3)


def test_a_survey_of_sound_rows_says_so(visit, history, tmp_path):
    write_survey(Surveyed.of(history[:2000], {}), "plant", tmp_path / "page.html")
    expect(visit(tmp_path / "page.html").locator("h1")).to_contain_text("Nothing stands out")


@pytest.mark.parametrize("log", [{"start": [3020, 4000], "end": [3100, 4010], "x": HOSTILE}, None])
def test_a_backtest_shows_each_period_and_event(visit, history, tmp_path, log):
    test = Backtest.run(history, log and pd.DataFrame(log), 2000, [10**5, 10**6], None, {})
    write_backtest(test, tmp_path / "page.html")
    tab = visit(tmp_path / "page.html")
    expect(tab.locator("#periods tbody tr")).to_have_count(2)
    expect(tab.locator("#timeline .point").first).to_be_attached()
    expect(tab.locator("#events .tag")).to_have_count(2 if log else 0)
    expect(tab.locator("#unexplained [open] tbody tr").last).to_contain_text("heat")
