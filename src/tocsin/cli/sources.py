"""The source that `watch` is given: its options, and opening it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from tocsin.cli import live
from tocsin.cli.options import ReadingsOptions, panel, switch
from tocsin.errors import TocsinError

if TYPE_CHECKING:
    from tocsin.live.runtime import Runtime
    from tocsin.live.sources.assembled import Assembled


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
        from tocsin.live.sources.kinds import kind_of
        from tocsin.tables.rows.cadence import ticks_of

        self.kind = kind_of(source)
        kind = self.kind.name
        self._source, self._own, self._reading = source, own, reading
        self.topic = Address.parse(source) if kind == "mqtt" else None
        self._wait = None if own.wait is None else ticks_of(own.wait)
        if own.once and self.kind.is_pushed:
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
        return self._own.name or (None if self.kind.is_pushed else "default")

    def open(self, runtime: "Runtime") -> "Assembled":
        from tocsin.cli.reading import reading_for
        from tocsin.live.sources.assembled import Assembled
        from tocsin.live.sources.kinds import Request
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
        request = Request(
            self._source, runtime, how, given, file, key, only, self._wait, own.once
        )._replace(since=self._reading.since, nodes=own.node or (), by_server=own.server_time)
        source, recipes = self.kind.open(request)
        return Assembled(
            source,
            recipes,
            store,
            runtime.options.most_streams,
            self._wait,
            is_pushed=self.kind.is_pushed,
            goes_on=own.once and store.folder is not None and self._source != "-",
        )

    def _key(self, runtime: "Runtime") -> str | None:
        """A model remembers its key, for a source in which nothing else names the streams."""
        from tocsin.model import learned_by

        if self._own.key is not None or self._own.name is not None or runtime.models.folder:
            return self._own.key
        learned = learned_by(runtime.models.find("").loaded.model)
        is_mixed = self.kind.name == "file" or (self.topic and not {"+", "#"} & {*self.topic.topic})
        has_key = self.kind.name == "prometheus" or (learned.units and is_mixed)
        return learned.reading.key if has_key else None
