"""tocsin watch"""

import logging
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

import typer

from tocsin.cli import live
from tocsin.cli.options import FitOptions, ReadingsOptions
from tocsin.cli.sources import Chosen, SourceOptions
from tocsin.errors import TocsinError

if TYPE_CHECKING:
    from tocsin.live.runtime import Runtime

EXAMPLES = """
tocsin watch pump.tocsin today.csv --state pump.state --events pump.jsonl
tail -n +1 -f today.csv | tocsin watch pump.tocsin -
tocsin watch models/ "mqtt://broker/pumps/+" --learn 7d --port 8000
tocsin watch rack.tocsin http://localhost:9090 --state state
tocsin watch pump.tocsin opc.tcp://plc:4840 --node "Plant/Pump*"
"""

log = logging.getLogger(__name__)


def watch(
    model_file: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="A model from tocsin fit, or a folder with KEY.tocsin for each stream.",
        ),
    ],
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help='A growing CSV or JSON Lines file, "-", mqtt://HOST/TOPIC, Prometheus at '
            "http://HOST:9090, or opc.tcp://HOST:4840.",
        ),
    ],
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Serve the status page and metrics."),
    ] = None,
    host: live.Host = "127.0.0.1",
    *,
    streams: live.StreamOptions,
    own: SourceOptions,
    sinks: live.SinkOptions,
    fitting: FitOptions,
    reading: ReadingsOptions,
) -> None:
    """Follow a live stream, and print a JSON line when an incident opens or closes.

    With --state it goes on where it stopped, after a crash too.
    """
    from tocsin.cli.paths import check_paths
    from tocsin.live.loop import Loop
    from tocsin.live.mqtt import Address

    chosen = Chosen(source, own, reading, streams.learn is not None)
    check_paths(
        [source] if chosen.kind.name == "file" else [], {"--events": sinks.events}, model_file
    )
    if chosen.topic and sinks.publish and chosen.topic.takes(Address.parse(sinks.publish)):
        raise TocsinError("The events would come back as rows. Give --publish another topic.")
    given = [model_file], streams, sinks, fitting, chosen.given, own.silence
    asked = live.Request(*given, is_serve=False, is_finite=own.once or source == "-")
    with ExitStack() as stack:
        server = None if port is None else stack.enter_context(live.listen(host, port))
        runtime = stack.enter_context(live.running(asked, server))
        only = chosen.lone_stream(runtime)
        _check_state(runtime, only)
        rows = stack.enter_context(closing(chosen.open(runtime)))
        runtime.restore()
        if only is not None:
            with runtime.changing([stream := runtime.stream(only)]):
                stream.follow_model()
        loop, runtime.source_trouble = Loop(runtime), rows.trouble
        if server:
            stack.enter_context(server.serving(runtime, None, loop.retire))
            log.info("The status page is at %s", server.url)
        loop.follow(rows)


def _check_state(runtime: "Runtime", only: str | None) -> None:
    from tocsin.support.wording import quoted

    if only is None:
        return
    saved = dict(runtime.store.execute("SELECT stream, rows FROM streams"))
    if only not in saved and any(saved.values()):
        raise TocsinError(
            f"The state in {runtime.store.folder} has no stream {quoted(only)}. Give --name or "
            "--key as before, or give --state a new folder."
        )
