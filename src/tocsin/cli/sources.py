"""The source that `watch` is given: its options, and opening it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from tocsin.cli import live
from tocsin.cli.options import ReadingsOptions, panel, switch
from tocsin.errors import TocsinError
from tocsin.support.extras import import_extra

if TYPE_CHECKING:
    from tocsin.live.runtime import Runtime
    from tocsin.live.sources.assembled import Assembled
    from tocsin.live.sources.source import Source

_KINDS = {"http": "prometheus", "https": "prometheus", "opc.tcp": "opcua"}
_KINDS |= {"mqtt": "mqtt", "mqtts": "mqtt"}
_FOR_EVER = "100y"


@dataclass(frozen=True)
class SourceOptions:
    key: Annotated[str | None, live.streams("FIELD", "What tells one device from another.")] = None
    name: Annotated[str | None, live.streams("NAME", 'The name of a lone one: "default".')] = None
    silence: Annotated[
        str | None, live.streams("DURATION", "Report one that sends nothing for this long.")
    ] = None
    wait: Annotated[
        str | None, live.streams("DURATION", "How long a row waits for late readings.")
    ] = None
    once: Annotated[bool, switch("--once", "Stop at the end of the data.", "Streams")] = False
    node: Annotated[
        list[str] | None,
        panel("OPC UA")("NODE", "A variable, or an object with many: a path or an id. Repeatable."),
    ] = None
    server_time: Annotated[
        bool, switch("--server-time", "Go by the server's stamps, not the sources'.", "OPC UA")
    ] = False


class Chosen:
    """Refuses options that do not suit the source, before anything is started."""

    def __init__(
        self, source: str, own: SourceOptions, reading: ReadingsOptions, learn: bool
    ) -> None:
        from tocsin.live.mqtt import Address
        from tocsin.tables.cadence import ticks_of

        scheme, is_url, _ = source.partition("://")
        if is_url and scheme not in _KINDS:
            raise TocsinError(
                "The address is not of the form mqtt://HOST[:PORT]/TOPIC, http://HOST:9090 for "
                "Prometheus, or opc.tcp://HOST:4840."
            )
        self.kind = kind = _KINDS[scheme] if is_url else "file"
        self._source, self._own, self._reading = source, own, reading
        self.topic = Address.parse(source) if kind == "mqtt" else None
        self._wait = None if own.wait is None else ticks_of(own.wait)
        if own.once and kind in ("mqtt", "opcua"):
            what = "topic" if self.topic else "subscription"
            raise TocsinError(f"A {what} has no end to stop at. Drop --once.")
        if own.key is not None and own.name is not None:
            raise TocsinError("With --key, each row names its stream. Drop --name or --key.")
        if kind != "prometheus" and (reading.query or reading.since):
            raise TocsinError("--query and --since are for Prometheus, as in http://HOST:9090.")
        if bool(own.node) != (kind == "opcua") or (own.node and own.key is not None):
            raise TocsinError(
                "An OPC UA server, as in opc.tcp://HOST:4840, goes with --node, which names its "
                'streams in place of --key. --node "*" takes each object at the top.'
            )
        if own.server_time and kind != "opcua":
            raise TocsinError("--server-time is for OPC UA, as in opc.tcp://HOST:4840.")
        # What a model that is learned remembers. A series that is gone must not seem to stand.
        self.given: dict[str, Any] = replace(reading, since=None).given()
        if kind == "prometheus" and learn:
            self.given |= {"stale": ["0", *(reading.stale or ())]}

    def lone_stream(self, runtime: "Runtime") -> str | None:
        """The name of the one stream, if all rows are its."""
        if self._key(runtime) is not None:
            return None
        return self._own.name or ("default" if self.kind in ("file", "prometheus") else None)

    def open(self, runtime: "Runtime") -> "Assembled":
        from tocsin.cli.reading import reading_for
        from tocsin.live.sources.assembled import Assembled
        from tocsin.live.sources.readings import Recipes
        from tocsin.live.sources.source import Routing
        from tocsin.support.wording import quoted
        from tocsin.tables.names import has_columns

        own, store, given = self._own, runtime.store, dict(self.given)
        key, only = self._key(runtime), self.lone_stream(runtime)
        file = None if runtime.models.folder else runtime.models.find("")
        how = reading_for(file.loaded.model, self._reading) if file else runtime.models.reading
        wanted = file.loaded.model.columns if file else None
        if wanted and key is not None and has_columns(wanted, [key]):
            raise TocsinError(
                f"The key {quoted(key)} must be a field, and none of the model's signals. "
                "If it was fitted as one, fit again and give it to --ignore."
            )
        source: Source
        if self.kind == "prometheus":
            from tocsin.live.sources.prometheus import Poller

            how = replace(how, key=key, since=self._reading.since)
            gauges = runtime.options.learn.gauges if runtime.options.learn else None
            asked = only, self._wait, own.once, gauges
            source = poller = Poller(self._source, how, wanted, store, *asked)
            recipes = Recipes(runtime, given | {"step": poller.step})
        elif self.kind == "opcua":
            import_extra("asyncua", "opcua")
            from tocsin.live.sources.opcua import Monitored

            # A subscription tells of every change, so a value stands for as long as it lasts.
            recipes = Recipes(runtime, given | {"stale": [_FOR_EVER, *given.get("stale", ())]})
            source = Monitored(self._source, own.node or (), recipes, store, only, own.server_time)
        else:
            from tocsin.live.sources.files import open_file
            from tocsin.live.sources.gathered import Gathered
            from tocsin.live.sources.subscription import Subscription

            recipes = Recipes(runtime, given)
            routing = Routing(
                runtime.reader,
                lambda: file.latest().model.columns if file else None,
                key,
                only,
                recipes,
            )
            if self.topic:
                source = Subscription(self.topic, routing, store)
            else:
                lines = open_file(self._source, routing, how, given, store, own.once)
                source = Gathered(lines, routing)
        return Assembled(
            source,
            recipes,
            store,
            runtime.options.most_streams,
            self._wait,
            is_pushed=self.kind in ("mqtt", "opcua"),
            goes_on=own.once and store.folder is not None and self._source != "-",
        )

    def _key(self, runtime: "Runtime") -> str | None:
        """A model remembers its key, for a source in which nothing else names the streams."""
        from tocsin.model import learned_by

        if self._own.key is not None or self._own.name is not None or runtime.models.folder:
            return self._own.key
        learned = learned_by(runtime.models.find("").loaded.model)
        is_mixed = self.kind == "file" or (self.topic and not {"+", "#"} & {*self.topic.topic})
        has_key = self.kind == "prometheus" or (learned.units and is_mixed)
        return learned.reading.key if has_key else None
