"""The lines of a live file or pipe -> batches of rows, be they CSV, JSON or line protocol."""

import re
from dataclasses import asdict, replace
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.messages import parse
from tocsin.live.sources.csv_rows import Delimited
from tocsin.live.sources.long_lines import LongLines
from tocsin.live.sources.payloads import Payloads
from tocsin.live.sources.shape import Shape, settle
from tocsin.live.sources.source import PIECE, Batch, Routing, Skip, as_table
from tocsin.live.sources.splitter import Splitter
from tocsin.tables import Reading
from tocsin.tables.formats.line_protocol import is_line_protocol

_JSON = re.compile(r'^ *(?:\{ *"|\[ *[-\dnN][^]\n]*(?:\] *)?$)', re.MULTILINE)
_JSON_ARRAY = re.compile(r"\s*\[\s*\{")
_START = 100  # lines in which a file shows its form


class Lines:
    """`memory` is what an earlier one gave, in the middle of the same file."""

    _form: str | None

    def __init__(self, routing: Routing, reading: Reading, source: str, memory: Any = None) -> None:
        self._routing, self._reading, self._source = routing, reading, source
        self._table: Delimited | None = None  # outlasts its file, as the next is likely the same
        self._start_file()
        if memory:
            self._splitter = Splitter(source, reading.encoding, memory["splitter"])
            self._form, self._held = memory["form"], str(memory["held"])
            self._line = int(memory["line"])
            if memory["shape"] or self._form == "csv":
                self._table = self._delimited(Shape(**memory["shape"]))

    def memory(self) -> dict[str, Any]:
        return {
            "splitter": self._splitter.memory(),
            "form": self._form,
            "held": self._held,
            "line": self._line,
            "shape": self._table and asdict(self._table.shape),
        }

    def feed(self, piece: bytes) -> Batch:
        batch = self._read(self._splitter.feed(piece), final=False)
        return replace(batch, behind=len(piece) > PIECE // 2)

    def finish(self) -> Batch:
        """The file has ended, and what is fed next is another."""
        batch = self._read(self._splitter.rest(), final=True)
        self._start_file()
        return replace(batch, ends_file=True)

    def rotate(self) -> Batch:
        """Like `finish`, but a file that never showed a table must not hold up the next."""
        try:
            return self.finish()
        except TocsinError as error:
            self._start_file()
            return Batch(skipped=[Skip(None, f"the rotated file: {error}")])

    def _start_file(self) -> None:
        self._splitter = Splitter(self._source, self._reading.encoding)
        self._form = None
        self._held, self._line = "", 1  # the lines kept until the form is known; the first's number

    def _read(self, text: str, final: bool) -> Batch:
        if self._form is None:
            self._held += text
            text = self._find_form(final) if self._held.strip() and (text or final) else ""
        if not text:
            return Batch()
        first, self._line = self._line, self._line + text.count("\n")
        if self._table is None or self._form == "json":
            return self._read_json(text, first)
        if self._routing.columns() != self._table.wanted:  # a new model has other ones
            self._table = self._delimited(self._table.shape)
        only, batch = self._routing.only, Batch()
        if isinstance(self._table, LongLines):
            batch.readings, faults = self._table.readings(text, first, only)
        else:
            rows, names, faults = self._table.read(text, first)
            if names is None:
                batch.parts = self._routing.parts(rows, names)
            else:
                batch.keyed = rows, names
        skipped = [Skip(only, f"{self._source}, line {line:,}: {fault}") for line, fault in faults]
        return replace(batch, skipped=skipped)

    def _delimited(self, shape: Shape) -> Delimited:
        kind = LongLines if shape.labels else Delimited
        return kind(shape, self._routing.columns(), self._reading)

    def _find_form(self, final: bool) -> str:
        """The held lines from the first row on, or none while their form is in doubt."""
        start, above = self._held.split("\n", _START)[:-1], 0
        if _JSON_ARRAY.match(self._held):
            raise TocsinError(f"{self._source} is one JSON array. Write one object on each line.")
        if _JSON.search(lines := "\n".join(start)) or is_line_protocol(lines):
            self._form = "json"
        elif self._table and (header := self._table.shape.header) and header in start:
            self._form, above = "csv", start.index(header) + 1
        elif self._table and self._table.read(f"{start[0]}\n", 1)[0]:
            self._form = "csv"  # its writer did not repeat the header
        elif found := settle(
            self._held,
            self._routing.columns(),
            self._reading,
            self._routing.key,
            self._source,
            final,
        ):
            self._table = self._delimited(found[0])
            self._form, above = "csv", found[1]
        elif final and len(start) > 1:
            raise TocsinError(f"{self._source} has no rows of data.")
        else:
            return ""
        text, self._held = self._held.split("\n", above)[-1], ""
        self._line += above
        return text

    def _read_json(self, text: str, first: int) -> Batch:
        collector = Payloads(self._routing, parse)
        for number, line in enumerate(text.split("\n"), first):
            if line.strip():
                collector.add(line, f"{self._source}, line {number:,}")
        batch = collector.batch()
        if batch.parts and self._routing.key is not None and self._routing.columns():
            batch.keyed, batch.parts = as_table(batch.parts), []  # so that a backlog is gathered
        return batch
