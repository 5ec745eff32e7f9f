"""Section 4.2: the false-alarm period in theory, beside simulations of the CUSUM."""

import math

import numpy as np

from tocsin import theory
from tocsin.evaluation import plots
from tocsin.evaluation.paper.experiment import Findings, Job, write_csv
from tocsin.evaluation.paper.illustrations import draw_theory
from tocsin.evaluation.simulation import each
from tocsin.kernels.scoring.sweep import first_openings
from tocsin.support.arrays import Floats, Integers

# The paper's Table 2: g(alpha), as its authors simulated it.
TABLE_2 = {0.01: 101, 0.05: 21.8, 0.1: 12.1, 0.15: 9.9, 0.2: 10.1, 0.25: 13, 0.3: 25.8, 0.35: 230}
QUICK_RUNS, FULL_RUNS = 1000, 10_000

_PERIODS = (300, 1000, 3000, 10_000)
_WALD_ALPHAS = (0.1, 0.2, 0.3, 0.35)


def run(job: Job) -> Findings:
    runs = QUICK_RUNS if job.quick else FULL_RUNS
    simulated, table = {}, []
    for done, (alpha, published) in enumerate(TABLE_2.items(), 1):
        thresholds = np.array([theory.threshold(period, alpha) for period in _PERIODS])
        lengths = run_lengths(alpha, thresholds, runs, job.seed)
        simulated[alpha] = thresholds, lengths.mean(axis=0)
        ratios = lengths[:, -1] / theory.lower_bound(thresholds[-1], alpha)
        table.append({
            "alpha": alpha,
            "table_2": published,
            "g": theory.g(alpha),
            "exact_ratio": _PERIODS[-1] / theory.lower_bound(thresholds[-1], alpha),
            "simulated_ratio": float(ratios.mean()),
            "margin": 1.96 * float(ratios.std(ddof=1)) / math.sqrt(runs),
        })  # fmt: skip
        job.progress(done / len(TABLE_2))
    write_csv(job.path("table2.csv"), table)

    _threshold_bound(job)
    _period_against_bound(job, simulated)
    _g(job, [row["simulated_ratio"] for row in table])
    _wald(job, simulated)
    worst = max(np.abs(means / _PERIODS - 1).max() for _, means in simulated.values())
    note = (
        f"With {runs:,} runs for each alpha, none cut short, the simulated periods are within "
        f"{worst:.1%} of the exact ones. table2.csv has period over bound at {_PERIODS[-1]:,} rows."
    )
    return Findings([], [], [note])


def run_lengths(alpha: float, thresholds: Floats, runs: int, seed: int) -> Integers:
    """Rows until each alarm (runs, thresholds), with the uniform p-values of endless data."""
    uncapped = np.full(len(thresholds), np.inf)

    def one_run(number: int) -> Integers:
        rng = np.random.default_rng([seed, round(1000 * alpha), number])
        p_values = rng.random(4096)
        while (stops := first_openings(p_values, alpha, uncapped, thresholds)).max() == len(
            p_values
        ):
            p_values = np.concatenate([p_values, rng.random(len(p_values))])
        return stops + 1

    return np.array(each(one_run, range(runs)))


def _threshold_bound(job: Job) -> None:
    alphas = np.linspace(0.005, 0.35, 70)
    title = "The threshold for a period of 1,000,000 rows"
    with plots.figure(job.path("threshold-bound.png"), title=title) as (axes,):
        bound = [theory.threshold(1e6, alpha, "bound") for alpha in alphas]
        axes.plot(alphas, bound, "--", label="sure to do, by Theorem 2")
        axes.plot(alphas, [theory.threshold(1e6, alpha) for alpha in alphas], label="exact")
        axes.axvline(1 / math.e, color="grey", linestyle=":", label="1/e")
        axes.set(xlabel="alpha", ylabel="Threshold")


def _period_against_bound(job: Job, simulated: dict[float, tuple[Floats, Floats]]) -> None:
    title = "Period against its bound: exact (lines) and simulated"
    with plots.figure(job.path("period-against-bound.png"), title=title) as (axes,):
        for alpha, (thresholds, means) in simulated.items():
            along = np.linspace(0.1, thresholds[-1], 60)
            exact = [theory.exact_period(h, alpha) for h in along]
            bounds = [theory.lower_bound(h, alpha) for h in along]
            [line] = axes.plot(bounds, exact, label=f"alpha {alpha}")
            bounds = [theory.lower_bound(h, alpha) for h in thresholds]
            axes.plot(bounds, means, "o", color=line.get_color(), markersize=4)
        axes.set(xlabel="Lower bound of Theorem 2", ylabel=plots.PERIOD)


def _g(job: Job, ratios: list[float]) -> None:
    alphas = np.linspace(0.008, 0.352, 150)
    with plots.figure(job.path("g.png"), title="The period over its bound") as (axes,):
        axes.plot(alphas, [theory.g(alpha) for alpha in alphas], label="closed form")
        axes.plot(list(TABLE_2), list(TABLE_2.values()), "o", fillstyle="none", label="Table 2")
        axes.plot(list(TABLE_2), ratios, "x", label="simulated")
        axes.set(yscale="log", xlabel="alpha", ylabel="g(alpha)")


def _wald(job: Job, simulated: dict[float, tuple[Floats, Floats]]) -> None:
    title = "The period, its approximations and its bound"
    with plots.figure(job.path("wald.png"), rows=2, columns=2, title=title) as panels:
        for axes, alpha in zip(panels, _WALD_ALPHAS, strict=True):
            thresholds, means = simulated[alpha]
            draw_theory(axes, np.linspace(1, thresholds[-1], 50), alpha)
            axes.plot(thresholds, means, "o", label="simulated")
            axes.set_title(f"alpha {alpha}")
