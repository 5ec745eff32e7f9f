"""Libraries that only some commands need, and so only an extra installs."""

from importlib import import_module
from types import ModuleType

from tocsin.errors import TocsinError

_NEEDED_BY = {
    "report": "Reports and plots need",
    "paper": "The figures need",
    "live": "MQTT, --notify and the status page need",
    "opcua": "OPC UA needs",
    "fleet": "A fleet needs",
    "approximate": "Approximate search needs",
    "holidays": "A region's holidays need the package",
}


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise TocsinError(
            f'{_NEEDED_BY[extra]} {module.partition(".")[0]}, from the extra "{extra}". '
            f'In a clone of Tocsin, run: pip install ".[{extra}]"'
        ) from error
