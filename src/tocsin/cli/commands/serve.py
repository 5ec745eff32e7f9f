"""tocsin serve"""

import logging
from typing import Annotated

import typer

from tocsin.cli import live
from tocsin.cli.options import FitOptions, MessageOptions

EXAMPLES = """
tocsin serve pump.tocsin
tocsin serve pump.tocsin fan.tocsin --state state --port 9000
tocsin serve models/ --learn 7d --state state --alertmanager http://localhost:9093
curl localhost:8000/streams/pump-1 --json '{"flow": 32.1, "pressure": 0.08}'
"""

log = logging.getLogger(__name__)


def serve(
    model_files: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL...",
            help="Models, each named by its file's stem, or a folder with a KEY.tocsin a stream.",
        ),
    ],
    host: live.Host = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8000,
    max_body: Annotated[int, typer.Option(metavar="MB", min=1, help="The largest request.")] = 10,
    *,
    streams: live.StreamOptions,
    silence: Annotated[str, live.streams("DURATION", "Call one silent after so long.")] = "5min",
    sinks: live.SinkOptions,
    fitting: FitOptions,
    reading: MessageOptions,
) -> None:
    """Judge rows that are posted over HTTP.

    The status page is at /, metrics are at /metrics, and /openapi.json describes the routes.
    """
    from tocsin.cli.paths import check_paths
    from tocsin.live.loop import Loop
    from tocsin.support.wording import counted, listed

    for model in model_files:
        check_paths([], {"--events": sinks.events}, model)
    asked = live.Request(model_files, streams, sinks, fitting, reading.given(), silence, True)
    with live.listen(host, port) as server, live.running(asked, server) as runtime:
        runtime.restore()
        if restored := len(runtime.streams):
            log.info("Restored %s from %s.", counted(restored, "stream"), runtime.store.folder)
        files = runtime.model_files()
        for file in files[:1] if runtime.models.folder else files:
            file.loaded.warm_up()
        with server.serving(runtime, max_body * 10**6, runtime.forget):
            names = model_files if runtime.models.folder else [file.name for file in files]
            log.info("Serving %s at %s", listed(names), server.url)
            Loop(runtime).idle()
