"""The kinds of source, by the scheme of their address, and how each is opened."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tocsin.errors import TocsinError
from tocsin.live.models import ModelFile
from tocsin.live.mqtt import Address
from tocsin.live.runtime import Runtime
from tocsin.live.sources.files import open_file
from tocsin.live.sources.gathered import Gathered
from tocsin.live.sources.prometheus import Poller
from tocsin.live.sources.readings import Recipes
from tocsin.live.sources.source import Routing, Source
from tocsin.live.sources.subscription import Subscription
from tocsin.support.extras import import_extra
from tocsin.tables import Reading

_FOR_EVER = "100y"


class Request(NamedTuple):
    """What the user asks of a source."""

    address: str
    runtime: Runtime
    reading: Reading
    given: dict[str, Any]  # those options of `reading` that are not just the model's
    file: ModelFile | None  # of the one model for all streams
    key: str | None
    only: str | None  # the name of the one stream, if all rows are its
    wait: int | None
    once: bool
    since: str | None = None
    nodes: Sequence[str] = ()
    by_server: bool = False

    def columns(self) -> tuple[str, ...] | None:
        return self.file.latest().model.columns if self.file else None

    def routing(self) -> tuple[Routing, Recipes]:
        recipes = Recipes(self.runtime, self.given)
        return Routing(self.runtime.reader, self.columns, self.key, self.only, recipes), recipes


class Kind(NamedTuple):
    name: str
    schemes: tuple[str, ...]
    form: str  # of its address
    open: Callable[[Request], tuple[Source, Recipes]]
    is_pushed: bool = False  # whether readings come as they are made, without an end


def _file(asked: Request) -> tuple[Source, Recipes]:
    (routing, recipes), store = asked.routing(), asked.runtime.store
    lines = open_file(asked.address, routing, asked.reading, asked.given, store, asked.once)
    return Gathered(lines, routing), recipes


def _topic(asked: Request) -> tuple[Source, Recipes]:
    routing, recipes = asked.routing()
    return Subscription(Address.parse(asked.address), routing, asked.runtime.store), recipes


def _queries(asked: Request) -> tuple[Source, Recipes]:
    runtime, reading = asked.runtime, replace(asked.reading, key=asked.key, since=asked.since)
    gauges = runtime.options.learn.gauges if runtime.options.learn else None
    how = asked.only, asked.wait, asked.once, gauges
    poller = Poller(asked.address, reading, asked.columns(), runtime.store, *how)
    return poller, Recipes(runtime, asked.given | {"step": poller.step})


def _nodes(asked: Request) -> tuple[Source, Recipes]:
    import_extra("asyncua", "opcua")
    from tocsin.live.sources.opcua import Monitored

    # A subscription tells of every change, so a value stands for as long as it lasts.
    stale = [_FOR_EVER, *asked.given.get("stale", ())]
    recipes = Recipes(asked.runtime, asked.given | {"stale": stale})
    how = asked.runtime.store, asked.only, asked.by_server
    return Monitored(asked.address, asked.nodes, recipes, *how), recipes


_KINDS = (
    Kind("mqtt", ("mqtt", "mqtts"), "mqtt://HOST[:PORT]/TOPIC", _topic, is_pushed=True),
    Kind("prometheus", ("http", "https"), "http://HOST:9090 for Prometheus", _queries),
    Kind("opcua", ("opc.tcp",), "opc.tcp://HOST:4840", _nodes, is_pushed=True),
)


def kind_of(address: str) -> Kind:
    scheme, is_url, _ = address.partition("://")
    if not is_url:
        return Kind("file", (), "", _file)
    if found := next((kind for kind in _KINDS if scheme in kind.schemes), None):
        return found
    *others, last = (kind.form for kind in _KINDS)
    raise TocsinError(f"The address is not of the form {', '.join(others)}, or {last}.")
