"""The options that commands share. A command takes a whole group as one parameter."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, cast, get_args

import typer
from typer.models import ArgumentInfo

from tocsin.errors import TocsinError
from tocsin.fitting import fit
from tocsin.support.flags import LENGTH, PANELS, Flag


def panel(title: str) -> Callable[[str, str], Any]:
    return lambda metavar, text: typer.Option(metavar=metavar, help=text, rich_help_panel=title)


def switch(flag: str, text: str, title: str) -> Any:
    return typer.Option(flag, metavar="", help=text, rich_help_panel=title)


Group = TypeVar("Group", bound=type)
_FLAGS = {
    name: (parameter, flag)
    for title in PANELS
    for name, parameter in inspect.signature(fit).parameters.items()
    for flag in getattr(parameter.annotation, "__metadata__", ())
    if flag.panel == title
}
_RESULTS = "Results"
results = panel(_RESULTS)
_reading = panel("Reading (found from the data unless given)")
_server = panel("Prometheus (http://HOST:9090 in place of a file)")

Recording = Annotated[
    str, typer.Argument(metavar="FILE", help='A table, a folder of them, or "-" for a pipe.')
]
History = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Recordings in time order, faults and all.")
]
Format = Annotated[Literal["text", "json", "csv"], results("FORMAT", "text, json or csv.")]
Unit = Annotated[
    str | None, _reading("NAME", "Of like units, the one to take, or the one that FILE is of.")
]
ReportPath = Annotated[str | None, results("FILE.html", "Write a page of charts.")]


class OfFit:
    """Options of `tocsin.fit`, as the command line gave them."""

    if TYPE_CHECKING:

        def __init__(self, **given: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

    def given(self) -> dict[str, Any]:
        """As keywords."""
        return {
            name: typed_rows(own) if _FLAGS[name][1].value == LENGTH else own
            for name, own in vars(self).items()
        }


def of_fit(panels: Sequence[str] = PANELS, without: Sequence[str] = ()) -> Callable[[Group], Group]:
    def with_fields(group: Group) -> Group:
        group.__annotations__ = {}
        for name, (parameter, flag) in _FLAGS.items():
            if flag.panel in panels and name not in without:
                group.__annotations__[name], default = _as_option(parameter, flag)
                setattr(group, name, default)
        return cast(Group, dataclass(frozen=True)(group))

    return with_fields


def _as_option(parameter: inspect.Parameter, flag: Flag) -> tuple[Any, Any]:
    """Its annotation and its default. All but plain numbers and switches are typed as text."""
    kind, default = parameter.annotation.__origin__, parameter.default
    if kind is bool:
        name = parameter.name.replace("_", "-")
        spelled = f"--{name}/--no-{name}" if default else f"--{name}"
        return Annotated[bool, switch(spelled, flag.help, flag.panel)], default
    if kind not in (int, float, int | None, float | None):
        kind = list[str] | None if flag.repeats else str | None if default is None else str
        default = default if default is None else str(default)
    return Annotated[kind, panel(flag.panel)(flag.value, flag.help)], default


@of_fit(PANELS[1:2])
class KnownOptions(OfFit):
    """What the user knows of the plant."""


@of_fit(without=("false_alarm_period", "threshold"))
class ModelOptions(OfFit):
    """All but those that set the false-alarm period."""


@of_fit()
class FitOptions(OfFit):
    """All of them."""


def typed_rows(text: Any) -> Any:
    """Rows may be typed as Tocsin prints them: 10,000."""
    return text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text or "") else text


@dataclass(frozen=True)
class MessageOptions:
    """The fields of `tables.Reading` that apply to any row, in a JSON message too."""

    time: Annotated[list[str] | None, _reading("NAMES", "The time column, or date,time.")] = None
    time_format: Annotated[
        str | None, _reading("PATTERN", "Such as %d/%m/%Y; for numbers s, ms, us, ns or excel.")
    ] = None
    missing: Annotated[
        list[str] | None, _reading("CODES", "What stands for a missing value, such as -9999.")
    ] = None

    def given(self) -> dict[str, Any]:
        """Those that the user gave, as keywords.

        Lists of names stay as typed, since only the file can tell which commas belong to a name.
        """
        given = {name: value for name, value in asdict(self).items() if value is not None}
        for name, value in given.items():
            if re.search(r"\\udc[89a-f]", ascii(value)):  # how Python keeps undecodable bytes
                raise TocsinError(
                    f"--{name.replace('_', '-')} is not valid text. Set the terminal to UTF-8."
                )
        if self.missing:
            given["missing"] = [code for entry in self.missing for code in _codes(entry)]
        return given


@dataclass(frozen=True)
class LineOptions(MessageOptions):
    """With those for a text file that has a row a line."""

    columns: Annotated[list[str] | None, _reading("NAMES", "The only signals to read.")] = None
    ignore: Annotated[list[str] | None, _reading("NAMES", "Columns to leave out.")] = None
    encoding: Annotated[str | None, _reading("NAME", "The text encoding, such as cp1250.")] = None
    separator: Annotated[str | None, _reading("MARK", "One character, tab or space.")] = None
    decimal: Annotated[str | None, _reading("MARK", 'The decimal mark, "." or ",".')] = None
    header_line: Annotated[
        int | None, _reading("N", "The line of the names, from 1; 0 if there is none.")
    ] = None
    rename: Annotated[
        list[str] | None, _reading("OLD=NEW", "Another name for a column or signal. Repeatable.")
    ] = None
    units: Annotated[
        list[str] | None, _reading("NAME=UNIT", "The unit for cells that have one. Repeatable.")
    ] = None


@dataclass(frozen=True)
class _LongTableOptions(LineOptions):
    """With those for single readings."""

    name_columns: Annotated[
        list[str] | None, _reading("NAMES", "In a long table, what names each row's signal.")
    ] = None
    value_column: Annotated[str | None, _reading("NAME", "In a long table, the values.")] = None
    step: Annotated[
        str | None, _reading("DURATION", "The span of a row made of readings, such as 1min.")
    ] = None
    stale: Annotated[
        list[str] | None, _reading("[NAME=]DURATION", "How long a reading stands.")
    ] = None


@dataclass(frozen=True)
class FileOptions(_LongTableOptions):
    """All that apply to a file."""

    sheet: Annotated[str | None, _reading("NAME", "The sheet of a workbook.")] = None


@dataclass(frozen=True)
class ReadingsOptions(_LongTableOptions):
    """All that apply to a live source."""

    query: Annotated[
        list[str] | None, _server("[NAME=]PROMQL", "The series to read. Repeatable.")
    ] = None
    since: Annotated[
        str | None, _server("WHEN", "Where to begin: how long ago, as 7d, or a time in UTC.")
    ] = None


@dataclass(frozen=True)
class ReadOptions(FileOptions, ReadingsOptions):
    """All the fields of `tables.Reading`."""

    until: Annotated[str | None, _server("WHEN", "Where to end, if not now.")] = None
    key: Annotated[
        str | None,
        _reading("NAME", "The column, or a server's label, that tells like units apart."),
    ] = None


@dataclass(frozen=True)
class ResultOptions:
    """What to make of a check."""

    format: Format = "text"
    trace: Annotated[str | None, results("FILE.csv", "Write each row's score and state.")] = None
    expected: Annotated[
        bool,
        switch("--expected", "Add each signal's expected value and band to --trace.", _RESULTS),
    ] = False
    report: ReportPath = None
    fail_on_incident: Annotated[
        bool, switch("--fail-on-incident", "Exit with 1 on any incident.", _RESULTS)
    ] = False


def with_groups(
    command: Callable[..., None], essentials: Sequence[str] = ()
) -> Callable[..., None]:
    """The command as typer needs it, with a parameter for each field of its groups.

    Its `essentials` come first in its help, whichever group they are of.
    """
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def regrouped(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    others = {own.name: own.replace(kind=own.KEYWORD_ONLY) for own in flat}
    flat = [*(_in_first_panel(others.pop(name)) for name in essentials), *others.values()]
    flat.sort(key=lambda own: ArgumentInfo not in map(type, get_args(own.annotation)))
    regrouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped


def _in_first_panel(parameter: inspect.Parameter) -> inspect.Parameter:
    kind, option = get_args(parameter.annotation)
    (option := copy(option)).rich_help_panel = None
    return parameter.replace(annotation=Annotated[kind, option])


def _codes(entry: str) -> list[str]:
    if re.fullmatch(r"[-+]?\d+,\d+", entry.strip()):
        whole, rest = entry.strip().split(",")
        raise TocsinError(
            f"--missing {entry} could be one number or two. Write --missing {whole}.{rest}, "
            f"or --missing {whole} --missing {rest}."
        )
    return [code.strip() for code in entry.split(",") if code.strip()]
