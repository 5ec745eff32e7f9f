"""The paper's smart grid: a sensor on each branch of the IEEE 57-bus system, under attack.

Flows are in per unit of 100 MW. The grid is in a steady state, so rows are independent.

>>> rng = np.random.default_rng(0)
>>> normal_rows(rng, 1000).shape, attacked_rows(rng, 20).shape, sensors()[0]
((1000, 80), (20, 80), 'branch 1-2')
"""

from functools import cache

import numpy as np
from pypower.case57 import case57
from pypower.idx_brch import F_BUS, PF, T_BUS
from pypower.ppoption import ppoption
from pypower.rundcopf import rundcopf

from tocsin.support.arrays import Floats
from tocsin.tables.names import distinct

NOISE = 0.1  # each sensor's standard deviation (the paper's sigma)
ATTACK = 0.14  # the most that the attacker adds to a reading, or takes from it


def sensors() -> tuple[str, ...]:
    """The 80 sensors, each named for the buses at the ends of its branch."""
    ends = case57()["branch"][:, [F_BUS, T_BUS]].astype(int)
    return distinct(f"branch {start}-{end}" for start, end in ends)


@cache
def flows() -> Floats:
    """What the sensors would read without noise (H phi), at the DC optimal power flow's angles."""
    solved = rundcopf(case57(), ppoption(VERBOSE=0, OUT_ALL=0))
    steady: Floats = solved["branch"][:, PF] / solved["baseMVA"]
    steady.flags.writeable = False  # every caller shares it
    return steady


def normal_rows(rng: np.random.Generator, rows: int) -> Floats:
    """Readings (rows, 80) of the grid without an attack."""
    return rng.normal(flows(), NOISE, (rows, len(flows())))


def attacked_rows(rng: np.random.Generator, rows: int, size: float = ATTACK) -> Floats:
    """Readings (rows, 80), each falsified by its own uniform amount between -size and size."""
    honest = normal_rows(rng, rows)
    return honest + rng.uniform(-size, size, honest.shape)
