"""How a parameter of `fit` appears on the command line, which is built from its signature."""

from dataclasses import dataclass, field
from functools import partial

LENGTH = "LENGTH"  # rows or a duration
PANELS = (
    "Learning",
    "What you know of the plant (a NAME may be a pattern with * and ?)",
    "Fine points of the method",
)


@dataclass(frozen=True)
class Flag:
    """`value` stands for the value in the help. A switch has none."""

    panel: str = field(repr=False)
    value: str
    help: str = field(repr=False)
    repeats: bool = field(default=False, repr=False)


learning, knowledge, fine_point = (partial(Flag, panel) for panel in PANELS)
