"""The paper's smart grid: a sensor on each branch of the IEEE 57-bus system, under attack.

Flows are in per unit of 100 MW. The grid is in a steady state, so rows are independent.

ieee57.csv lists the branches of the IEEE 57-bus test case, from the University of Washington's
Power Systems Test Case Archive. Their flows are PYPOWER's DC optimal power flow of its `case57`,
which the tests solve again.

>>> rng = np.random.default_rng(0)
>>> normal_rows(rng, 1000).shape, attacked_rows(rng, 20).shape, sensors()[0]
((1000, 80), (20, 80), 'branch 1-2')
"""

from functools import cache
from importlib.resources import files

import numpy as np

from tocsin.support.arrays import Floats
from tocsin.tables.names import distinct

NOISE = 0.1  # each sensor's standard deviation (the paper's sigma)
ATTACK = 0.14  # the most that the attacker adds to a reading, or takes from it


def sensors() -> tuple[str, ...]:
    """The 80 sensors, each named for the buses at the ends of its branch."""
    ends = _branches()[:, :2].astype(int)
    return distinct(f"branch {start}-{end}" for start, end in ends)


@cache
def flows() -> Floats:
    """What the sensors would read without noise (H phi), at the DC optimal power flow's angles."""
    steady = _branches()[:, 2].copy()
    steady.flags.writeable = False  # every caller shares it
    return steady


def _branches() -> Floats:
    """(80, 3): the two buses, and the flow from the first to the second."""
    lines = files("tocsin.evaluation").joinpath("ieee57.csv").read_text("ascii").splitlines()
    return np.loadtxt(lines[1:], delimiter=",")


def normal_rows(rng: np.random.Generator, rows: int) -> Floats:
    """Readings (rows, 80) of the grid without an attack."""
    return rng.normal(flows(), NOISE, (rows, len(flows())))


def attacked_rows(rng: np.random.Generator, rows: int, size: float = ATTACK) -> Floats:
    """Readings (rows, 80), each falsified by its own uniform amount between -size and size."""
    honest = normal_rows(rng, rows)
    return honest + rng.uniform(-size, size, honest.shape)
