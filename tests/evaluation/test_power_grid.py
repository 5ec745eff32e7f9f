import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pypower.case57 import case57
from pypower.idx_brch import F_BUS, PF, T_BUS
from pypower.idx_bus import PD
from pypower.ppoption import ppoption
from pypower.rundcopf import rundcopf

from tocsin.evaluation import power_grid


def test_each_of_the_80_branches_has_a_name_of_its_own():
    assert len(set(power_grid.sensors())) == len(power_grid.flows()) == 80
    assert {"branch 1-2", "branch 4-18", "branch 4-18 (2)"} <= set(power_grid.sensors())


def test_the_flows_are_those_of_the_dc_optimal_power_flow():
    branches = rundcopf(case57(), ppoption(VERBOSE=0, OUT_ALL=0))["branch"]
    assert_allclose(100 * power_grid.flows(), branches[:, PF], atol=1e-6)
    ends = [list(map(int, re.findall(r"\d+", name)[:2])) for name in power_grid.sensors()]
    assert_array_equal(ends, branches[:, [F_BUS, T_BUS]])


def test_what_flows_into_a_bus_without_a_generator_is_its_load():
    case, inflow = case57(), np.zeros(57)
    for name, flow in zip(power_grid.sensors(), power_grid.flows(), strict=True):
        start, end = map(int, re.findall(r"\d+", name)[:2])
        inflow[[start - 1, end - 1]] += -flow, flow
    plain = np.setdiff1d(np.arange(57), case["gen"][:, 0].astype(int) - 1)
    assert_allclose(100 * inflow[plain], case["bus"][plain, PD], atol=1e-4)


def test_normal_rows_have_the_papers_noise(rng):
    errors = power_grid.normal_rows(rng, 20_000) - power_grid.flows()
    assert_allclose(errors.mean(axis=0), 0, atol=0.004)
    assert_allclose(np.cov(errors.T), 0.01 * np.eye(80), atol=0.0005)


def test_the_attack_adds_a_uniform_amount_to_every_reading():
    normal = power_grid.normal_rows(np.random.default_rng(1), 2000)
    injected = power_grid.attacked_rows(np.random.default_rng(1), 2000) - normal
    assert np.abs(injected).max() == pytest.approx(0.14, abs=1e-4)
    assert_allclose(np.cov(injected.T), 0.14**2 / 3 * np.eye(80), atol=0.001)


def test_a_seed_gives_the_same_rows():
    first, again = (power_grid.attacked_rows(np.random.default_rng(5), 3) for _ in range(2))
    assert_array_equal(first, again)
