"""What `Result.plot` and the report share. A figure is a dict in Plotly's schema."""

from importlib import import_module
from types import ModuleType

from tocsin.errors import TocsinError


def import_extra(name: str) -> ModuleType:
    """A module that only the extra `report` installs."""
    try:
        return import_module(name)
    except ImportError as error:
        raise TocsinError(
            f'Reports and plots need {name.partition(".")[0]}, from the extra "report". '
            'In a clone of Tocsin, run: pip install ".[report]"'
        ) from error
