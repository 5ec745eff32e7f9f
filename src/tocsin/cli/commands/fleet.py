"""tocsin fleet"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Annotated

import typer

from tocsin.cli import terminal
from tocsin.cli.options import MessageOptions, panel, switch
from tocsin.errors import TocsinError
from tocsin.support.atomic import at_home

EXAMPLES = """
tocsin fleet pump.tocsin --brokers kafka:9092 --input readings --output incidents
tocsin fleet models/ --brokers kafka:9092 --input readings --output incidents --state state/
"""

_kafka = panel("Kafka")


def fleet(
    model: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="A model, or a folder with KEY.tocsin for each key."),
    ],
    brokers: Annotated[str, _kafka("HOST:PORT", "One or more, with commas between.")],
    input: Annotated[str, _kafka("TOPIC", "The rows, one JSON object a message.")],
    output: Annotated[str, _kafka("TOPIC", "Where events go.")],
    dead_letters: Annotated[
        str | None, _kafka("TOPIC", "Where refused messages go; by default OUTPUT-dead-letters.")
    ] = None,
    group: Annotated[
        str | None, _kafka("NAME", "The workers' consumer group; by default tocsin-OUTPUT.")
    ] = None,
    kafka_config: Annotated[
        str | None, _kafka("FILE", "name=value lines for librdkafka, such as for SASL and TLS.")
    ] = None,
    state: Annotated[
        str | None, _kafka("FOLDER", "Keep a copy of the state here, to restart sooner.")
    ] = None,
    drop_late: Annotated[
        bool, switch("--drop-late", "Skip rows whose time is not after the latest.", "Options")
    ] = False,
    *,
    reading: MessageOptions,
) -> None:
    """Watch each key of a Kafka topic as its own stream.

    To share the work, start the same command on more machines.
    """
    # What the engine's own dependencies have deprecated is nothing that a user can mend.
    with warnings.catch_warnings(record=True):
        from tocsin.live.fleet.client_config import read_settings
        from tocsin.live.fleet.step import Step, open_models
        from tocsin.live.fleet.worker import Route, work
        from tocsin.support.heap import collect_seldom

    terminal.date_remarks()
    letters = dead_letters or f"{output}-dead-letters"
    route = Route(brokers, input, output, letters, group or f"tocsin-{output}")
    settings = read_settings(kafka_config, os.environ)
    step = Step(open_models(model, reading.given()), drop_late)
    collect_seldom()
    with _state_folder(state) as folder:
        work(step, route, folder, settings)


@contextmanager
def _state_folder(given: str | None) -> Iterator[str]:
    if given is None:
        with TemporaryDirectory(prefix="tocsin-fleet-", ignore_cleanup_errors=True) as scratch:
            yield scratch
        return
    try:
        at_home(given).mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=at_home(given)).close()
    except OSError as error:
        raise TocsinError(
            f"Cannot keep the state in {given}: {error.strerror}. Give --state a folder that can "
            "be written."
        ) from None
    yield str(at_home(given))
