"""tocsin watch"""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

import tocsin
from tocsin.cli.options import LineOptions, panel, switch
from tocsin.errors import TocsinError
from tocsin.support.atomic import at_home

if TYPE_CHECKING:
    from tocsin.live.mqtt import Address
    from tocsin.live.sinks.outbox import Outbox
    from tocsin.live.store import Store

EXAMPLES = """
tocsin watch pump.tocsin today.csv --state pump.state --events pump.jsonl
tail -n +1 -f today.csv | tocsin watch pump.tocsin -
tocsin watch pump.tocsin "mqtt://broker/pumps/+" --silence 5min
"""

_streams, _events = panel("Streams"), panel("Events (always on standard output)")


@dataclass(frozen=True)
class StreamOptions:
    state: Annotated[str | None, _streams("DIR", "Keep the state here, and go on from it.")] = None
    key: Annotated[str | None, _streams("FIELD", "What tells one device from another.")] = None
    name: Annotated[str | None, _streams("NAME", 'The name of a lone stream: "default".')] = None
    max_streams: Annotated[int, _streams("N", "Skip the rows of any further ones.")] = 10_000
    once: Annotated[bool, switch("--once", "Stop at the end of the file.", "Streams")] = False


@dataclass(frozen=True)
class EventOptions:
    events: Annotated[str | None, _events("FILE", "Append them to this file.")] = None
    webhook: Annotated[str | None, _events("URL", "Post each to this address.")] = None
    publish: Annotated[str | None, _events("URL", "Send each to mqtt://HOST/TOPIC.")] = None
    silence: Annotated[
        str | None, _events("DURATION", "Report a stream that sends nothing for this long.")
    ] = None


def watch(
    model_file: Annotated[str, typer.Argument(metavar="MODEL", help="A model from tocsin fit.")],
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help='A growing CSV or JSON Lines file, "-", or mqtt://HOST/TOPIC.'
        ),
    ],
    streams: StreamOptions,
    events: EventOptions,
    reading: LineOptions,
) -> None:
    """Follow a live stream, and print a JSON line when an incident opens or closes.

    With --state it goes on where it stopped, after a crash too.
    """
    from tocsin.cli.paths import check_paths
    from tocsin.cli.reading import reading_for
    from tocsin.live.heap import keep_freed_memory
    from tocsin.live.messages import Messages
    from tocsin.live.mqtt import Address
    from tocsin.live.sources.files import open_file
    from tocsin.live.sources.source import Source
    from tocsin.live.sources.subscription import Subscription
    from tocsin.live.store import Store
    from tocsin.live.watcher import Watcher
    from tocsin.tables import parse_duration

    topic = Address.parse(source) if "://" in source else None
    check_paths([] if topic else [source], {"--events": events.events}, model_file)
    silence = parse_duration(events.silence).total_seconds() if events.silence else None
    model = tocsin.load(model_file)
    how = reading_for(model, reading)
    only = _only_stream(streams, model, is_topic=topic is not None)
    keep_freed_memory()
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(streams.state, "watch")))
        watcher = Watcher(model, store, only, streams.max_streams, silence)
        outbox = _outbox(events, store, topic, stack)
        rows: Source
        if topic:
            rows = Subscription(topic, Messages(model, how, streams.key), store)
        else:
            rows = open_file(source, model, how, streams.key, store, streams.once)
        stack.callback(lambda: outbox.close(patient=rows.ended))
        watcher.run(stack.enter_context(closing(rows)), outbox)


def _only_stream(streams: StreamOptions, model: "tocsin.Model", is_topic: bool) -> str | None:
    """The name of the one stream, or None if rows say which is theirs."""
    from tocsin.support.wording import quoted
    from tocsin.tables.names import has_columns

    if streams.max_streams < 1:
        raise TocsinError(f"--max-streams is {streams.max_streams}, but must be at least 1.")
    if streams.once and is_topic:
        raise TocsinError("A topic has no end to stop at. Drop --once.")
    if streams.key is None:
        return streams.name or (None if is_topic else "default")
    if streams.name is not None:
        raise TocsinError("With --key, each row names its stream. Drop --name or --key.")
    if has_columns(model.columns, [streams.key]):
        raise TocsinError(
            f"The key {quoted(streams.key)} must be a field, and none of the model's signals. "
            "If it was fitted as one, fit again and give it to --ignore."
        )
    return None


def _outbox(
    events: EventOptions, store: "Store", source: "Address | None", stack: ExitStack
) -> "Outbox":
    from tocsin.live.mqtt import Address
    from tocsin.live.sinks import sinks
    from tocsin.live.sinks.outbox import Outbox, Receiver, Writer

    writers: dict[str, Writer] = {"stdout": sinks.print_lines}
    receivers: dict[str, Receiver] = {}
    if events.events:
        writers["events"] = partial(sinks.append_lines, events.events)
        at_home(events.events).open("ab").close()  # for whoever follows it from the start
    if events.webhook is not None:
        receivers["webhook"] = sinks.Webhook(events.webhook)
    if events.publish is not None:
        target = Address.parse(events.publish)
        publisher = stack.enter_context(closing(sinks.Publisher(target)))
        is_same = source and (source.host, source.port) == (target.host, target.port)
        if source and is_same and publisher.paho.topic_matches_sub(source.filter, target.topic):
            raise TocsinError("The events would come back as rows. Give --publish another topic.")
        receivers["publish"] = publisher
    return Outbox(store, writers, receivers)
