"""What is public stays. surface.txt has a line for each thing that a program may rely on.

The fields of the commands' JSON and of the stored formats are pinned by their own tests.
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

import tocsin
from tocsin.cli.app import app
from tocsin.live.models import Models
from tocsin.live.runtime import Runtime
from tocsin.live.service.access import Access
from tocsin.live.service.api import make_api
from tocsin.live.service.metrics import Metrics
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.state.store import Store
from tocsin.live.streams.options import Options
from tocsin.tables import Reading

TESTS, SOURCE = Path(__file__).parent, Path(tocsin.__file__).parent
MADE_BY_TOCSIN = (tocsin.Model, tocsin.Monitor, tocsin.TocsinError, tocsin.TocsinWarning)


def function(name, call):
    yield f"{name}()"
    parameters = (p for p in inspect.signature(call).parameters.values() if p.name != "self")
    for place, parameter in enumerate(parameters):
        where = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        default = re.sub(r"<function.*>", "...", str(parameter.replace(annotation=parameter.empty)))
        yield f"{name}({default}){where}"


def members(name, kind):
    yield f"{name} derives from {kind.__mro__[1].__name__}"
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    elif kind not in MADE_BY_TOCSIN:
        yield from function(name, kind)
    for member, value in vars(kind).items():
        if not member.startswith("_") or member in ("__len__", "__iter__", "__getitem__"):
            own = f"{name}.{member}"
            yield from function(own, value) if inspect.isfunction(value) else [own]


def python():
    for path in SOURCE.rglob("*.py"):
        if "\n__all__ = " in path.read_text(encoding="utf-8"):
            parts = path.relative_to(SOURCE.parent).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            for short in module.__all__:
                name, value = f"{module.__name__}.{short}", getattr(module, short)
                if not inspect.ismodule(value):
                    yield from (members if inspect.isclass(value) else function)(name, value)
    yield from (f"reading option {field.name}" for field in dataclasses.fields(Reading))


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        for place, parameter in enumerate(command.params):
            flags = [flag for flag in parameter.opts if flag.startswith("-")]
            default = "required" if parameter.required else f"= {parameter.default}"
            for flag in flags or [f"argument {place}"]:
                yield f"tocsin {name} {flag} {default}"


def service():
    models, store = Models([str(TESTS / "models/v1/auto.tocsin")], {}), Store(None)
    served = Runtime(models, store, Outbox(store, {}), Options())
    metrics = Metrics(served)
    access = Access(True, "localhost", b"")
    document = make_api(served, metrics, access, 1000, served.forget).openapi()
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            name = f"{method.upper()} {path}"
            yield from (f"{name} takes {p['name']}" for p in route.get("parameters", []))
            yield from (f"{name} answers {status}" for status in route["responses"])
    for name, schema in document["components"]["schemas"].items():
        yield from (f"field {name}.{field}" for field in schema.get("properties", []))
    yield from (f"metric {family.name} is a {family.type}" for family in metrics.collect())
    served.close()
    store.close()


def test_the_public_surface_is_the_one_on_record():
    found = {*python(), *commands(), *service()}
    recorded = set((TESTS / "surface.txt").read_text(encoding="utf-8").splitlines())
    assert not sorted(recorded - found), "this was released, and must keep working"
    assert not sorted(found - recorded), "add this to surface.txt, if it is to stay for good"
