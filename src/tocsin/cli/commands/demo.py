"""tocsin demo"""

from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import ReportPath, ResultOptions
from tocsin.cli.progress import LEARNING, working
from tocsin.cli.terminal import say
from tocsin.errors import TocsinError

EXAMPLES = """
tocsin demo
tocsin demo --seed 7 --report demo.html
tocsin demo --export plant
"""

_NORMAL_ROWS, _WATCHED_ROWS = 2000, 500
_ATTACK = range(200, 300)
_LOG = "work_orders.csv"


def demo(
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Draws the noise, and the attack.")
    ] = 0,
    report: ReportPath = None,
    export: Annotated[
        str | None, typer.Option(metavar="DIR", help="Write the tutorial's plant as CSV files.")
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play that plant into the status page, until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Of that page, in place of 8000."),
    ] = None,
) -> None:
    """Catch a simulated attack on a power grid, or watch a simulated plant. Needs no input."""
    if sum((report is not None, export is not None, live)) > 1:
        raise TocsinError("--report, --export and --live are three demos. Give one of them.")
    if port is not None and not live:
        raise TocsinError("--port is that of the status page. Give --live too.")
    if live:
        from tocsin.cli.commands.demo_live import play

        play(seed, 8000 if port is None else port)
    elif export is not None:
        _export(seed, export)
    else:
        _attack(seed, report)


def _export(seed: int, folder: str) -> None:
    from tocsin.cli.commands.demo_plant import EXPORTS, work_orders
    from tocsin.support.atomic import at_home, replacing
    from tocsin.support.wording import counted

    target = at_home(folder)
    texts = {name: own.frame(seed).write_csv().encode() for name, own in EXPORTS.items()}
    texts[_LOG] = work_orders().write_csv(separator=";").encode()
    for name, text in texts.items():  # a user's own export may well have such a name
        if (path := target / name).exists() and path.read_bytes() != text:
            raise TocsinError(f"{path} exists, with other data. Give --export a new folder.")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TocsinError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    say("A simulated cooling-water pump, with a row every 5 minutes and a daily cycle of load.")
    for name, text in texts.items():
        with replacing(target / name) as file:
            file.write(text)
    for name, recording in EXPORTS.items():
        say()
        say(f"{target / name} has {counted(recording.days, 'day')}, with")
        for episode in recording.episodes:
            say(f"  {recording.describe(episode)}")
    say()
    say(f"{target / _LOG} logs the faults of history.csv, each from when it was noticed.")


def _attack(seed: int, report: str | None) -> None:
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
    say("To see a plant watched live: tocsin demo --live")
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
