"""tocsin serve"""

from typing import Annotated, Any

import typer

from tocsin.cli.options import MessageOptions
from tocsin.support.extras import import_extra

EXAMPLES = """
tocsin serve pump.tocsin
tocsin serve pump.tocsin fan.tocsin --state state --port 9000
curl localhost:8000/streams/pump-1 --json '{"flow": 32.1, "pressure": 0.08}'
"""


def _limit(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, min=1, rich_help_panel="Limits")


def serve(
    model_files: Annotated[
        list[str], typer.Argument(metavar="MODEL...", help="Models, each named by its file's stem.")
    ],
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but loopback needs TOCSIN_TOKEN to be set.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8000,
    state: Annotated[
        str | None, typer.Option(metavar="DIR", help="Keep streams and incidents across restarts.")
    ] = None,
    silence: Annotated[
        str, typer.Option(metavar="DURATION", help="Call a stream silent after so long.")
    ] = "5min",
    max_streams: Annotated[int, _limit("N", "The most streams.")] = 10_000,
    max_body: Annotated[int, _limit("MB", "The largest request.")] = 10,
    *,
    reading: MessageOptions,
) -> None:
    """Judge rows that are posted over HTTP.

    The status page is at /, metrics are at /metrics, and /openapi.json describes the routes.
    """
    for module in ("fastapi", "jinja2", "orjson", "prometheus_client", "uvicorn"):
        import_extra(module, "live")
    from tocsin.live.heap import keep_freed_memory
    from tocsin.live.service.limits import Limits
    from tocsin.live.service.models import Models
    from tocsin.live.service.server import run
    from tocsin.tables.durations import parse_duration

    limits = Limits(max_streams, max_body * 10**6, parse_duration(silence).total_seconds())
    keep_freed_memory()
    run(Models(model_files, reading.given()), host, port, state, limits)
