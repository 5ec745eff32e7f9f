"""tocsin reproduce"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tocsin.cli.commands.evaluate import KEY, say_points
from tocsin.cli.progress import working
from tocsin.cli.terminal import say, say_list

EXAMPLES = """
tocsin reproduce smart-grid -o grid --quick
tocsin reproduce activity -o activity --data HAPT
tocsin reproduce theory -o theory
"""


def reproduce(
    part: Annotated[
        Literal["smart-grid", "activity", "botnet", "theory"],
        typer.Argument(metavar="PART", help="smart-grid, activity, botnet or theory."),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The folder for plots and tables.")
    ],
    data: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="The folder of UCI's HAPT (activity) or N-BaIoT (botnet)."
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", metavar="", help="Stop at period 1,000, with fewer runs.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same runs.")] = 0,
) -> None:
    """Run a part of the paper's evaluation, and write its plots and tables."""
    from tocsin.evaluation.paper.experiment import Job
    from tocsin.evaluation.paper.reproduction import reproduce

    source = None if data is None else Path(data).expanduser()
    with working(f"Reproducing {part}") as progress:
        findings = reproduce(Job(part, Path(output).expanduser(), source, quick, seed, progress))
    if findings.points:
        say("At the lowest thresholds that kept each period:")
        say_points(findings.points)
        say()
        say("At the thresholds that fit sets:")
        say_points(findings.as_fitted)
        say()
        say(KEY)
    say(f"Wrote the plots and tables of {part} in {output}.")
    say_list("How it was measured", findings.notes)
