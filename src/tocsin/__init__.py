"""Real-time anomaly detection for many signals, at a false-alarm rate that you choose.

Start with `fit`, which returns a `Model`.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from tocsin.errors import TocsinError, TocsinWarning
from tocsin.formats.pickles import GoneModules

if TYPE_CHECKING:
    from tocsin import theory
    from tocsin.backtesting import backtest
    from tocsin.fitting import fit
    from tocsin.incidents import Backoff, Contribution, Event, Incident, Outage
    from tocsin.model import Model, load
    from tocsin.monitor import Monitor
    from tocsin.results import Result, Step
    from tocsin.surveying import survey

    __version__: str

__all__ = [
    "Backoff",
    "Contribution",
    "Event",
    "Incident",
    "Model",
    "Monitor",
    "Outage",
    "Result",
    "Step",
    "TocsinError",
    "TocsinWarning",
    "backtest",
    "fit",
    "load",
    "survey",
    "theory",
]

_HOMES = {
    "Backoff": "incidents",
    "Contribution": "incidents",
    "Event": "incidents",
    "Incident": "incidents",
    "Model": "model",
    "Monitor": "monitor",
    "Outage": "incidents",
    "Result": "results",
    "Step": "results",
    "backtest": "backtesting",
    "fit": "fitting",
    "load": "model",
    "survey": "surveying",
}

sys.meta_path.append(GoneModules())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import on first use, so that `tocsin --help` does not wait for the compiler."""
        if name == "theory":
            return import_module("tocsin.theory")
        if name == "__version__":
            return import_module("importlib.metadata").version("tocsin")
        if name not in _HOMES:
            raise AttributeError(f"module 'tocsin' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"tocsin.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
