"""tocsin watch"""

import logging
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from tocsin.cli import live
from tocsin.cli.options import FitOptions, LineOptions, switch
from tocsin.errors import TocsinError

if TYPE_CHECKING:
    from tocsin.live.mqtt import Address
    from tocsin.live.runtime import Runtime
    from tocsin.live.sources.source import Source

EXAMPLES = """
tocsin watch pump.tocsin today.csv --state pump.state --events pump.jsonl
tail -n +1 -f today.csv | tocsin watch pump.tocsin -
tocsin watch models/ "mqtt://broker/pumps/+" --learn 7d --port 8000
"""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourceOptions:
    key: Annotated[str | None, live.streams("FIELD", "What tells one device from another.")] = None
    name: Annotated[str | None, live.streams("NAME", 'The name of a lone one: "default".')] = None
    silence: Annotated[
        str | None, live.streams("DURATION", "Report one that sends nothing for this long.")
    ] = None
    once: Annotated[bool, switch("--once", "Stop at the end of the file.", "Streams")] = False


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
            metavar="SOURCE", help='A growing CSV or JSON Lines file, "-", or mqtt://HOST/TOPIC.'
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
    reading: LineOptions,
) -> None:
    """Follow a live stream, and print a JSON line when an incident opens or closes.

    With --state it goes on where it stopped, after a crash too.
    """
    from tocsin.cli.paths import check_paths
    from tocsin.live.loop import Loop
    from tocsin.live.mqtt import Address

    topic = Address.parse(source) if "://" in source else None
    check_paths([] if topic else [source], {"--events": sinks.events}, model_file)
    if topic and sinks.publish and topic.takes(Address.parse(sinks.publish)):
        raise TocsinError("The events would come back as rows. Give --publish another topic.")
    if own.once and topic:
        raise TocsinError("A topic has no end to stop at. Drop --once.")
    if own.key is not None and own.name is not None:
        raise TocsinError("With --key, each row names its stream. Drop --name or --key.")
    given = [model_file], streams, sinks, fitting, reading.given(), own.silence
    asked = live.Request(*given, is_serve=False, is_finite=own.once or source == "-")
    with ExitStack() as stack:
        server = None if port is None else stack.enter_context(live.listen(host, port))
        runtime = stack.enter_context(live.running(asked, server))
        only = None if own.key is not None else own.name or (None if topic else "default")
        _check_state(runtime, only)
        rows = stack.enter_context(closing(_open(runtime, topic or source, own, only, reading)))
        runtime.restore()
        if only is not None:
            with runtime.changing([stream := runtime.stream(only)]):
                stream.follow_model()
        if server:
            stack.enter_context(server.serving(runtime, None))
            log.info("The status page is at %s", server.url)
        Loop(runtime).follow(rows)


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


def _open(
    runtime: "Runtime",
    source: "Address | str",
    own: SourceOptions,
    only: str | None,
    reading: LineOptions,
) -> "Source":
    from tocsin.cli.reading import reading_for
    from tocsin.live.sources.files import open_file
    from tocsin.live.sources.source import Routing
    from tocsin.live.sources.subscription import Subscription
    from tocsin.support.wording import quoted
    from tocsin.tables.names import has_columns

    file = None if runtime.models.folder else runtime.models.find("")
    how = reading_for(file.loaded.model, reading) if file else runtime.models.reading
    if file and own.key is not None and has_columns(file.loaded.model.columns, [own.key]):
        raise TocsinError(
            f"The key {quoted(own.key)} must be a field, and none of the model's signals. "
            "If it was fitted as one, fit again and give it to --ignore."
        )
    routing = Routing(
        runtime.reader, lambda: file.latest().model.columns if file else None, own.key, only
    )
    if isinstance(source, str):
        return open_file(source, routing, how, reading.given(), runtime.store, own.once)
    return Subscription(source, routing, runtime.store)
