"""A template -> one HTML page, with its styles, scripts and figures inside."""

import base64
import gzip
import hashlib
import json
import os
from functools import cache
from importlib import metadata, resources
from typing import Any

from tocsin.charts.parts import COLOURS, Figure, shortened
from tocsin.report import sentences
from tocsin.report.selection import MOST_CHARTED, MOST_LISTED
from tocsin.support.atomic import replacing
from tocsin.support.extras import import_extra
from tocsin.support.wording import SEVERITY, counted, severity


def write_page(path: str | os.PathLike[str], template: str, **context: Any) -> None:
    """Atomically."""
    figures: dict[str, Figure] = {}

    def chart(name: str, figure: Figure) -> str:
        """The template calls this for each chart that it places."""
        figures[name] = figure
        return name

    script = _asset("page.js")
    library, library_hash = _library()
    page = (
        _environment()
        .get_template(template)
        .render(
            chart=chart,
            packed_figures=lambda: _packed(
                json.dumps(figures, separators=(",", ":"), allow_nan=False)
            ),
            packed_library=library,
            script=script,
            script_hashes=[_hash(script), library_hash],
            style=_asset("style.css"),
            **context,
        )
    )
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))  # a file's name need not be valid Unicode


def _environment() -> Any:
    jinja2 = import_extra("jinja2", "report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "moment": sentences.moment,
        "name": shortened,
        "number": "{:,}".format,
        "percent": sentences.percent,
        "severity": severity,
    }
    environment.globals |= {
        "sentences": sentences,
        "colours": COLOURS,
        "most_charted": MOST_CHARTED,
        "most_listed": MOST_LISTED,
        "severity_key": SEVERITY,
        "version": metadata.version("tocsin"),
    }
    return environment


def _asset(name: str) -> str:
    return (resources.files("tocsin.report") / "assets" / name).read_text(encoding="utf-8")


@cache
def _library() -> tuple[str, str]:
    """plotly.js as its Python package ships it: packed, and its hash."""
    source = import_extra("plotly.offline", "report").get_plotlyjs()
    return _packed(source), _hash(source)


def _packed(text: str) -> str:
    """Less than half the size, and nothing in it can end the element that holds it."""
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _hash(script: str) -> str:
    """The page's security policy lets no script run but those that it names by hash."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
