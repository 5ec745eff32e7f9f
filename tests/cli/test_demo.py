import re

import pytest

from tocsin import Incident
from tocsin.cli.demo import outcome


def test_the_demo_says_what_was_injected_and_finds_it_as_its_seed_decides(run):
    out = run("demo").out
    assert "Injected: in rows 200 to 299" in out
    row = re.search(r"Found: the attack, at row (2[01]\d)", out)[1]
    assert re.search(rf"opened row {row}, .*\n  A broad change: .* branch \d+-\d+", out)
    assert run("demo --seed 0").out == out != run("demo --seed 1").out


@pytest.mark.parametrize(
    ("spans", "said"),
    [
        ([(203, 310)], "at row 203, 3 rows after it began. No alarm opened outside"),
        ([(200, 250), (260, None)], "at row 200, its very first. No alarm opened outside"),
        ([(10, 20), (201, 310)], "1 row after it began. 1 alarm opened outside"),
        ([(190, 310)], "already on when the attack began, since row 190. 1 alarm"),
        ([(300, 320)], "it was missed. 1 alarm opened outside"),
        ([], "it was missed. No alarm"),
    ],
)
def test_the_outcome_is_told_as_it_was(spans, said):
    incidents = [Incident(opened, opened, closed, []) for opened, closed in spans]
    assert said in " ".join(outcome(incidents, range(200, 300)))
