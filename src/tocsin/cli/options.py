"""The options that commands share. A command takes a whole group as one parameter."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Annotated, Any, Literal

import typer

from tocsin.errors import TocsinError


def panel(title: str) -> Callable[[str, str], Any]:
    return lambda metavar, text: typer.Option(metavar=metavar, help=text, rich_help_panel=title)


def switch(flag: str, text: str, title: str) -> Any:
    return typer.Option(flag, metavar="", help=text, rich_help_panel=title)


_METHOD, _RESULTS = "Fine points of the method", "Results"
_learning, _method, results = panel("Learning"), panel(_METHOD), panel(_RESULTS)
_known = panel("What you know of the plant (a NAME may be a pattern with * and ?)")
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


@dataclass(frozen=True)
class _PeriodOptions:
    false_alarm_period: Annotated[
        str, _learning("LENGTH", "Mean rows between false alarms, or a duration such as 30d.")
    ] = "10000"


@dataclass(frozen=True)
class _LearningOptions:
    clean: Annotated[
        bool, switch("--clean", "Leave out what looks like a fault, and list it.", "Learning")
    ] = False
    adapt: Annotated[
        str | None,
        _learning(
            "LENGTH", "Follow drift, and accept a change that lasts these rows or this long."
        ),
    ] = None
    spikes: Annotated[
        bool, switch("--spikes/--no-spikes", "Let a lone wild row open an incident.", "Learning")
    ] = True
    small_shifts: Annotated[
        str, _learning("auto|yes|no", "Watch long averages; auto does in steady columns.")
    ] = "auto"


@dataclass(frozen=True)
class KnownOptions:
    """What the user knows of the plant."""

    seasons: Annotated[str, _known("PERIODS", "Such as 1d,7d, or rows; auto, or none.")] = "auto"
    timezone: Annotated[str | None, _known("ZONE", "Of the schedule, if times are in UTC.")] = None
    context: Annotated[
        list[str] | None, _known("NAMES", "Columns that explain the others, and are not judged.")
    ] = None
    states: Annotated[
        list[str] | None, _known("NAMES", "Columns of words or codes, such as a mode.")
    ] = None
    direction: Annotated[
        list[str] | None, _known("[NAME=]up|down", "The only way that matters. Repeatable.")
    ] = None
    least_change: Annotated[
        list[str] | None, _known("[NAME=]SIZE", "The least that matters, as 0.5 or 2%. Repeatable.")
    ] = None
    when: Annotated[
        str | None, _known("CONDITION", 'Only such rows, as "running and speed > 100".')
    ] = None
    settle: Annotated[
        str | None, _known("LENGTH", "After --when comes true, wait these rows or this long.")
    ] = None
    least_duration: Annotated[
        str | None, _known("LENGTH", "A change that is over sooner opens no incident.")
    ] = None
    valid: Annotated[
        list[str] | None, _known("[NAME=]LOW..HIGH", "Other readings are missing. Repeatable.")
    ] = None
    angles: Annotated[list[str] | None, _known("NAMES", "Columns in degrees.")] = None
    counters: Annotated[
        list[str] | None, _known("NAMES[=no]", "Running totals, judged by their rate; or not.")
    ] = None
    holidays: Annotated[
        list[str] | None, _known("DATES|REGION", "They count as Sundays. A region is as DE-BY.")
    ] = None
    exclude: Annotated[
        list[str] | None,
        _known("START..END|LOG", "Rows or times that were not normal. Repeatable."),
    ] = None

    def given(self) -> dict[str, Any]:
        """As keywords."""
        lengths = ("false_alarm_period", "adapt", "settle", "least_duration")
        return {
            name: typed_rows(own) if name in lengths else own for name, own in asdict(self).items()
        }


@dataclass(frozen=True)
class ModelOptions(KnownOptions, _LearningOptions):
    """The arguments of `tocsin.fit`, but for the false-alarm period."""

    method: Annotated[str, _method("NAME", "auto, gem, pca, pca-gem or kernel-pca.")] = "auto"
    paper: Annotated[bool, switch("--paper", "Follow the published procedure.", _METHOD)] = False
    alpha: Annotated[float, _method("P", "The p-value below which a row is evidence.")] = 0.2
    k: Annotated[int, _method("N", "The number of neighbours.")] = 4
    reference_size: Annotated[int | None, _method("N", "The normal rows to compare with.")] = None
    approximate: Annotated[
        bool, switch("--approximate", "Search a large reference only in part.", _METHOD)
    ] = False
    variance: Annotated[float, _method("SHARE", "The variance that PCA retains.")] = 0.99
    rank: Annotated[int | None, _method("N", "Components, in place of --variance.")] = None
    seed: Annotated[int, _method("N", "The same seed and data give the same model.")] = 0


@dataclass(frozen=True)
class FitOptions(ModelOptions, _PeriodOptions):
    """All of them."""

    threshold: Annotated[
        float | None, _method("H", "The alarm level, in place of --false-alarm-period.")
    ] = None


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


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it, with a parameter for each field of its groups."""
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

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    regrouped.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped


def _codes(entry: str) -> list[str]:
    if re.fullmatch(r"[-+]?\d+,\d+", entry.strip()):
        whole, rest = entry.strip().split(",")
        raise TocsinError(
            f"--missing {entry} could be one number or two. Write --missing {whole}.{rest}, "
            f"or --missing {whole} --missing {rest}."
        )
    return [code.strip() for code in entry.split(",") if code.strip()]
