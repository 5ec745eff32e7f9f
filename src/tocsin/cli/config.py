"""--config: a TOML file of options, which become the defaults of the command line.

It goes by the flags that the commands have, so a new option needs nothing here.
"""

import difflib
import functools
import inspect
import tomllib
from collections.abc import Callable, Iterable, Mapping
from datetime import date, time
from typing import Annotated, Any

import typer

from tocsin.errors import TocsinError
from tocsin.support.atomic import at_home
from tocsin.support.wording import quoted

_LONGEST = 1_000_000  # bytes


def with_config(command: Callable[..., None]) -> Callable[..., None]:
    """The command, whose parameters are all keywords, with one more."""
    option = typer.Option(
        metavar="FILE.toml",
        help="Take options from here. The command line overrules them.",
        callback=_set_defaults,
        is_eager=True,
    )
    kind: Any = Annotated[str | None, option]

    @functools.wraps(command)
    def configured(config: str | None, **given: Any) -> None:
        command(**given)

    last = inspect.Parameter(
        "config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind
    )
    parameters = [*inspect.signature(command).parameters.values(), last]
    configured.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    configured.__annotations__ = {**command.__annotations__, "config": kind}
    return configured


def _set_defaults(context: typer.Context, path: str | None) -> None:
    """A key at the top is for each command that has the option; one in [fit] is for fit alone."""
    if path is None:
        return
    group: Any = context.find_root().command
    options = {name: _options(command) for name, command in group.commands.items()}
    document = _read(path)
    sections = {
        name: own for name, own in document.items() if name in options and type(own) is dict
    }
    known = {key for own in options.values() for key in own}
    shared = _checked(
        {k: v for k, v in document.items() if k not in sections}, known, path, options
    )
    sections = {n: _checked(own, options[n], f"[{n}] of {path}") for n, own in sections.items()}
    name = context.command.name or ""
    context.default_map = {}
    for key, given in (shared | sections.get(name, {})).items():
        if parameter := options[name].get(key):
            try:
                value = _as_typed(parameter, given, f"--{key}")
                parameter.process_value(context, value)
            except typer.BadParameter as error:
                reason = error.message.replace("Value error, ", "").rstrip(".")
                raise TocsinError(f"In {path}, {quoted(key)} is not valid: {reason}.") from None
            context.default_map[parameter.name] = value


def _options(command: Any) -> dict[str, Any]:
    return {
        flag[2:]: parameter
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("--") and flag != "--config"
    }


def _read(path: str) -> dict[str, Any]:
    try:
        with at_home(path).open("rb") as file:
            if len(content := file.read(_LONGEST + 1)) > _LONGEST:
                raise ValueError(f"it is over {_LONGEST:,} bytes")
        return tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise TocsinError(f"Cannot read --config {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise TocsinError(f"--config {path} is not text in UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise TocsinError(f"--config {path} is not a TOML file: {error}.") from None


def _checked(
    table: Mapping[str, Any], known: Iterable[str], where: str, commands: Iterable[str] = ()
) -> dict[str, Any]:
    """Under the names of the flags, which may have been spelled as in Python."""
    checked: dict[str, Any] = {}
    for written, value in table.items():
        if (key := written.replace("_", "-")) not in known:
            close = difflib.get_close_matches(
                key.lstrip("-"), sorted({*known, *commands} - {key}), 1
            )
            hint = f" Did you mean {quoted(close[0])}?" if close else ""
            raise TocsinError(f"In {where}, {quoted(written)} is not an option.{hint}")
        if key in checked:
            raise TocsinError(f"In {where}, {quoted(key)} is given twice.")
        checked[key] = value
    return checked


def _as_typed(parameter: Any, value: Any, flag: str) -> Any:
    """As the command line would have given it. A table stands for pairs, NAME=VALUE."""
    if parameter.is_flag:
        if not isinstance(value, bool):
            raise typer.BadParameter("it is true or false")
        return value != (flag in parameter.secondary_opts)
    if not parameter.multiple:
        return _text(value, "it takes one value")
    problem = "each of its values is written as on the command line"
    if isinstance(value, dict):
        return [f"{name}={_text(own, problem)}" for name, own in _flat(value).items()]
    return [_text(item, problem) for item in (value if isinstance(value, list) else [value])]


def _flat(table: Mapping[str, Any], start: str = "") -> dict[str, Any]:
    """TOML takes a column such as power.grid for a table in a table."""
    flat: dict[str, Any] = {}
    for name, own in table.items():
        flat |= _flat(own, f"{start}{name}.") if isinstance(own, dict) else {start + name: own}
    return flat


def _text(value: Any, problem: str) -> str:
    if isinstance(value, list | dict):
        raise typer.BadParameter(problem)
    if isinstance(value, date | time):
        return value.isoformat()
    if "\0" in str(value):
        raise typer.BadParameter("it has a null character")
    return str(value).lower() if isinstance(value, bool) else str(value)
