"""tocsin demo"""

from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import ReportPath, ResultOptions
from tocsin.cli.progress import LEARNING, working
from tocsin.cli.terminal import say

EXAMPLES = """
tocsin demo
tocsin demo --seed 7 --report demo.html
"""

_NORMAL_ROWS, _WATCHED_ROWS = 2000, 500
_ATTACK = range(200, 300)


def demo(
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Draws the noise and the attack.")
    ] = 0,
    report: ReportPath = None,
) -> None:
    """Catch a simulated attack on a power grid. Needs no input."""
    import numpy as np

    from tocsin.cli.checking import check, prepare
    from tocsin.cli.output import say_incidents
    from tocsin.evaluation import power_grid
    from tocsin.tables import Table

    results = ResultOptions(report=report)
    prepare([], results)
    rng, sensors = np.random.default_rng(seed), power_grid.sensors()
    normal = power_grid.normal_rows(rng, _NORMAL_ROWS)
    watched = power_grid.normal_rows(rng, _WATCHED_ROWS)
    watched[_ATTACK] = power_grid.attacked_rows(rng, len(_ATTACK))

    say(
        f"A simulated power grid, the IEEE 57-bus system, has a flow sensor on each of its "
        f"{len(sensors)} branches. Their noise has a standard deviation of "
        f"{power_grid.NOISE} per unit."
    )
    with working(LEARNING):
        model = tocsin.fit(Table(normal, sensors))
        findings = check(model, [Table(watched, sensors, source="the simulated grid")], results)
    say()
    say(
        f"Learned: {_NORMAL_ROWS:,} normal rows, for one false alarm in "
        f"{model.false_alarm_period:,.0f} rows."
    )
    say(
        f"Injected: in rows {_ATTACK[0]} to {_ATTACK[-1]} of {_WATCHED_ROWS} new ones, an attacker "
        f"shifted every reading at random by up to {power_grid.ATTACK}. That hides in any one "
        "sensor's noise."
    )
    say(f"Found: {' '.join(outcome(findings.incidents, _ATTACK))}")
    say_incidents(findings.incidents)
    say()
    if report:
        say(f"The charts are in {report}.")
    say("Now try a recording of your own: tocsin scan FILE --normal-rows N")


def outcome(incidents: Sequence["tocsin.Incident"], attack: range) -> Iterator[str]:
    """What came of the attack, whether or not it does the detector credit."""
    from tocsin.support.wording import counted

    early = [incident for incident in incidents if incident.opened < attack.start]
    hits = [incident for incident in incidents if incident.opened in attack]
    if early and (early[-1].closed is None or early[-1].closed > attack.start):
        yield f"an alarm was already on when the attack began, since row {early[-1].opened}."
    elif hits:
        delay = hits[0].opened - attack.start
        when = f"{counted(delay, 'row')} after it began" if delay else "its very first"
        yield f"the attack, at row {hits[0].opened}, {when}."
    else:
        yield "no alarm while the attack lasted, so it was missed."
    false = len(incidents) - len(hits)
    yield f"{counted(false, 'alarm') if false else 'No alarm'} opened outside the attack."
