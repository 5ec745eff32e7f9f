"""What watch and serve share: their options, and starting the runtime with them."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlencode

import typer

from tocsin.cli import terminal
from tocsin.cli.options import FitOptions, panel, switch
from tocsin.errors import TocsinError
from tocsin.support.atomic import at_home
from tocsin.support.extras import import_extra

if TYPE_CHECKING:
    from tocsin.live.runtime import Runtime
    from tocsin.live.service.server import Server
    from tocsin.live.sinks.sink import Sink
    from tocsin.live.state.store import Store
    from tocsin.live.streams.learning import Goal

_STREAMS, _EVENTS, _ALERTS = "Streams", "Events, for programs", "Alerts, for people"
streams, _events, alerts = panel(_STREAMS), panel(_EVENTS), panel(_ALERTS)
_DAY = 86400

log = logging.getLogger(__name__)

Host = Annotated[
    str,
    typer.Option(metavar="ADDRESS", help="Any but loopback needs TOCSIN_TOKEN to be set."),
]


@dataclass(frozen=True)
class StreamOptions:
    state: Annotated[str | None, streams("DIR", "Keep the state here, and go on from it.")] = None
    learn: Annotated[
        str | None,
        streams("LENGTH", "A stream with no model in the folder learns from these rows, or 7d."),
    ] = None
    drop_late: Annotated[
        bool, switch("--drop-late", "Skip rows whose time is not after the latest.", _STREAMS)
    ] = False
    max_streams: Annotated[int, streams("N", "Refuse the rows of any further ones.")] = 10_000


@dataclass(frozen=True)
class SinkOptions:
    notify: Annotated[
        list[str] | None,
        alerts("URL", "Slack, Teams, mail and more, through Apprise. Also in TOCSIN_NOTIFY."),
    ] = None
    alertmanager: Annotated[
        list[str] | None, alerts("URL", "Fire and resolve alerts there. Repeat it for a cluster.")
    ] = None
    page_url: Annotated[
        str | None, alerts("URL", "Where people reach the status page, for links to it.")
    ] = None
    outage_alerts: Annotated[
        bool,
        switch("--outage-alerts/--no-outage-alerts", "Tell of sensors that fail.", _ALERTS),
    ] = True
    events: Annotated[str | None, _events("FILE", "Append them to this file.")] = None
    webhook: Annotated[str | None, _events("URL", "Post each to this address.")] = None
    publish: Annotated[str | None, _events("URL", "Send each to mqtt://HOST/TOPIC.")] = None
    outages: Annotated[
        bool, switch("--outages", "Also as a sensor fails, and as it recovers.", _EVENTS)
    ] = False


@dataclass(frozen=True)
class Request:
    """All that the user asked of a live command. `is_serve` tells which."""

    models: Sequence[str]
    streams: StreamOptions
    sinks: SinkOptions
    fitting: FitOptions
    reading: Mapping[str, Any]
    silence: str | None
    is_serve: bool
    is_finite: bool = False  # whether the source has an end


def listen(host: str, port: int) -> "closing[Server]":
    for module in ("fastapi", "httptools", "jinja2", "orjson", "prometheus_client", "uvicorn"):
        import_extra(module, "live")
    from tocsin.live.service.server import Server

    return closing(Server(host, port))


@contextmanager
def running(asked: Request, server: "Server | None") -> Iterator["Runtime"]:
    """A runtime with its sinks. People are told if an error ends it."""
    from tocsin.live.models import Models
    from tocsin.live.runtime import Runtime
    from tocsin.live.sinks.outbox import Outbox
    from tocsin.live.state.store import Store
    from tocsin.live.streams.options import Options
    from tocsin.support.heap import collect_seldom, keep_freed_memory
    from tocsin.tables import parse_duration

    terminal.date_remarks()
    own = asked.streams
    if own.max_streams < 1:
        raise TocsinError(f"--max-streams is {own.max_streams}, but must be at least 1.")
    silence = parse_duration(asked.silence).total_seconds() if asked.silence else None
    goal = _goal(asked)
    how = bool(server), asked.is_serve, asked.sinks.outage_alerts
    options = Options(own.max_streams, silence, own.drop_late, goal, *how)
    state = own.state
    if state is None and goal and not asked.is_finite:  # a week of learning must outlast a restart
        state = str(Path(asked.models[0], ".state"))
        log.info("The state is kept in %s. To choose another folder, give --state.", state)
    backups = at_home(state) / "models" if state else None
    # A mistyped model is told before a folder is made for the state.
    is_absent = not all(at_home(path).exists() for path in asked.models)
    models = Models(asked.models, asked.reading) if is_absent else None
    keep_freed_memory()
    collect_seldom()
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(state)))
        models = models or Models(asked.models, asked.reading, backups, asked.fitting.states or ())
        sinks = _sinks(asked, store, _linker(asked.sinks.page_url, server), stack)
        kinds = ["opened", "closed"]
        kinds += ["silent", "resumed"] if silence else []
        kinds += ["outage", "restored"] if asked.sinks.outages else []
        outbox = Outbox(store, sinks, kinds, () if asked.is_serve else ("stdout", "events"))
        runtime = stack.enter_context(closing(Runtime(models, store, outbox, options)))
        patient = False
        try:
            yield runtime
            patient = True
        except (TocsinError, OSError) as error:
            with suppress(TocsinError):
                runtime.alerts.set_trouble("TocsinStopped", str(error))
            raise
        finally:
            with suppress(TocsinError):
                runtime.alerts.tell(is_last=True)
            outbox.close(patient)


def _goal(asked: Request) -> "Goal | None":
    from tocsin.live.models import folder_among
    from tocsin.live.streams.learning import Goal

    if asked.streams.learn is None:
        # A folder's models may differ in their states, but one file is read for them all.
        states = asked.fitting.states if folder_among(asked.models) else None
        if asked.fitting != FitOptions(states=states):
            raise TocsinError("A model brings its own settings. The options of fit need --learn.")
        return None
    spent = ("columns", "ignore", "name_columns", "value_column", "step")  # in making the rows
    reading = {name: value for name, value in asked.reading.items() if name not in spent}
    goal = Goal.parse(asked.streams.learn, asked.fitting.given() | reading)
    first = at_home(asked.models[0])
    try:
        if len(asked.models) == 1 and first.suffix != ".tocsin" and not first.exists():
            first.mkdir(parents=True)
        if not folder_among(asked.models):
            raise TocsinError("--learn saves a model for each stream. Give a folder as MODEL.")
        TemporaryFile(dir=first).close()
    except OSError as error:
        raise TocsinError(f"--learn cannot save models in {first}: {error.strerror}.") from None
    return goal


def _sinks(
    asked: Request, store: "Store", link: Callable[[str], str | None], stack: ExitStack
) -> dict[str, "Sink"]:
    """By the name under which the store keeps each one's lines."""
    from tocsin.live.alerting.alerts import instance_of, lasting
    from tocsin.live.mqtt import Address
    from tocsin.live.sinks.alertmanager import Alertmanager
    from tocsin.live.sinks.files import EventFile, Output
    from tocsin.live.sinks.notify import VARIABLE, Notifier
    from tocsin.live.sinks.topic import Publisher
    from tocsin.live.sinks.web import Webhook

    given = asked.sinks
    sinks: dict[str, Sink] = {} if asked.is_serve else {"stdout": Output()}
    if given.events:
        sinks["events"] = EventFile(given.events)
    if given.webhook is not None:
        sinks["webhook"] = Webhook(given.webhook)
    if given.publish is not None:
        sinks["publish"] = stack.enter_context(closing(Publisher(Address.parse(given.publish))))
    # With a state, a restart ends each alert in due form. Until then it must not seem resolved.
    lifetime = _DAY if store.folder else 300
    for number, url in enumerate(dict.fromkeys(given.alertmanager or ()), start=1):
        own = instance_of(store), partial(lasting, store), lifetime
        sinks[f"alertmanager {number}".removesuffix(" 1")] = Alertmanager(url, link, *own)
    urls = dict.fromkeys([*(given.notify or ()), *os.environ.get(VARIABLE, "").split()])
    for number, url in enumerate(urls, start=1):
        sinks[f"notify {number}"] = Notifier(url, number, link, store.folder)
    return sinks


def _linker(given: str | None, server: "Server | None") -> Callable[[str], str | None]:
    """Gives the address of a stream's page, or for no name that of the whole."""
    if given is not None and not (
        given.startswith(("http://", "https://")) and given.isprintable()
    ):
        raise TocsinError("--page-url takes an address such as https://HOST/PATH.")
    base = given or (server and server.link)

    def link(stream: str) -> str | None:
        query = f"?{urlencode({'stream': stream})}" if stream else ""
        return f"{base.rstrip('/')}/{query}" if base else None

    return link
