"""The limits of the charts that pool long averages, and the columns that are steady enough."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from tocsin.bank.charts import CHARTS, Chart
from tocsin.bank.replay import averages_of, series_of
from tocsin.bank.sample import FEWEST_STEADY, Limits, Sample
from tocsin.bank.tails import Peaks
from tocsin.kernels.alarms.bank import WINSORIZED
from tocsin.kernels.alarms.series import RESIDUAL, VALUE
from tocsin.support.arrays import Flags, Floats, Integers, Singles
from tocsin.support.columns import by_columns, column_means, quantiles

_SHARE = 0.07  # of the false alarms, for each of these charts
_OVERLAP = 1.6  # of them signal together, and so cost one false alarm
_FEWEST_SPANS, _FEWEST_IN_PERIOD = 20, 25  # of a chart: in the normal data, and in the period
SHORTEST_PERIOD = _FEWEST_IN_PERIOD * min(own.span for own in CHARTS if own.is_of_small_shifts)
# A steady column's averages vary at most so much more than those of independent rows, over a
# chart's span and over long blocks. It fails either test by chance this seldom.
_STEADY, _STEADY_IN_BLOCKS, _BY_CHANCE = 1.25, 1.5, 0.005
_NOISY = 0.6  # the least spread by quartiles, over the plain one; rare counts and flags have less
_LEAST_NOISE = 0.1  # of a column's scale; a coarser rounding of a tightly tied column is no shift
_SHUFFLED_CELLS, _SHUFFLED_ROWS = 2**23, (20_000, 60_000)


@dataclass(frozen=True)
class SmallShifts:
    sample: Sample

    def limits(self, chart: Chart) -> list[Limits | None]:
        """For each period. They come from shuffled rows, of which there can be very many."""
        sample, used = self.sample, self._candidates(chart)
        if not used.any():
            return [None] * len(sample.request.periods)
        bounds, centres = _winsorizing(series := sample.series(chart))
        values = averages_of(chart, series, bounds, centres)
        shuffled = np.empty((len(self._order), np.count_nonzero(used)), np.float32)
        arrays = sample.sources[:, RESIDUAL, used], bounds[:, used], centres[used]
        at_random = by_columns(partial(self._replay_shuffled, chart), shuffled, *arrays)
        in_order = column_means(values[:, used] ** 2)
        freedom = sample.rows / chart.span
        is_steady = (
            in_order <= at_random * _STEADY * scipy.special.chdtri(freedom, _BY_CHANCE) / freedom
        )
        kept = (is_steady | self._is_forced) & (at_random > 0)
        if not kept.any():
            return [None] * len(sample.request.periods)
        used[used] = kept
        # The centres were learned too, and their error does not average out.
        variances = np.maximum(in_order, at_random)[kept] * (1 + 2 / freedom)
        deviations = np.sqrt(variances) * np.maximum(_LEAST_NOISE / self._noise[used], 1)

        blocks = np.array_split(shuffled, -(-shuffled.size // _SHUFFLED_CELLS))
        unit = np.sqrt(at_random[kept])
        sums = np.concatenate(
            [sample.pool(own[:, kept] / unit, used, chart.power) for own in blocks]
        )
        offset, found = float(sums.mean()), list[Limits | None]()
        # Rows in their own order may climb higher than shuffled ones.
        own = sample.pool(values[:, used] / deviations, used, chart.power) - offset
        for period in sample.request.periods:
            rare = period / (_OVERLAP * _SHARE)
            level = _level(sums - offset, chart, rare, rank=10)
            level = max(level, _level(own, chart, min(rare, len(own) / 2), rank=1))
            limits = np.full((2, len(used)), np.inf)
            limits[:, used] = level * deviations
            whole = Limits(limits, values, bounds, centres, offset / level**chart.power, _SHARE)
            found.append(whole if self._suits(chart, period) else None)
        return found

    @cached_property
    def gaussian(self) -> list[Flags]:
        """For each period, the columns whose residual is steady noise without a heavy tail."""
        shortest = next(chart for chart in CHARTS if chart.is_of_small_shifts)
        if (columns := self._candidates(shortest)).any():
            furthest = abs(self.sample.extremes[RESIDUAL]).max(axis=0)
            is_light = furthest < (1 - scipy.special.ndtri(1 / self.sample.rows)) * self._noise
            columns = columns & self._is_steady & is_light
        return [columns & self._suits(shortest, period) for period in self.sample.request.periods]

    def _suits(self, chart: Chart, period: float) -> bool:
        return self._is_forced or period >= _FEWEST_IN_PERIOD * chart.span

    @property
    def _is_forced(self) -> bool:
        return self.sample.request.small_shifts == "yes"

    def _candidates(self, chart: Chart) -> Flags:
        """The columns in which this chart could tell a shift from noise."""
        sample, request = self.sample, self.sample.request
        used: Flags = request.leeway == 0
        if not self._is_forced:
            is_long = self._suits(chart, max(request.periods))
            is_long &= sample.rows >= max(_FEWEST_SPANS * chart.span, FEWEST_STEADY)
            if request.small_shifts == "no" or not is_long:
                return np.zeros_like(used)
            used &= self._is_steady
        if chart.is_of_noise:
            used &= (request.sides == 0) & ~request.counters & (self._noise > _LEAST_NOISE)
        return used & (self._noise > 0)

    @cached_property
    def _is_steady(self) -> Flags:
        """Whether a column's residual is noise, of a level and a size that do not wander."""
        residuals = self.sample.sources[:, RESIDUAL]
        low, high = np.nan_to_num(quantiles(residuals, (0.25, 0.75)))
        is_steady: Flags = (high - low) / 1.35 > _NOISY * self._noise
        residuals = np.clip(residuals, *self._bounds)
        most = _STEADY_IN_BLOCKS * scipy.special.chdtri(_FEWEST_SPANS - 1, _BY_CHANCE)
        for series in (residuals, abs(np.diff(residuals, axis=0))[::2]):
            centred = series - column_means(series)
            blocks = np.array_split(centred, _FEWEST_SPANS)
            between = sum(len(block) * column_means(block) ** 2 for block in blocks)
            is_steady &= between <= most * column_means(centred**2)
        return is_steady

    @cached_property
    def _bounds(self) -> Floats:
        return _winsorizing(self.sample.sources[:, RESIDUAL])[0]

    @cached_property
    def _noise(self) -> Floats:
        """The winsorized standard deviation of each column's residual."""
        noise: Floats = (self._bounds[1] - self._bounds[0]) / (2 * WINSORIZED)
        return noise

    @cached_property
    def _order(self) -> Integers:
        """The rows of the sample, shuffled and repeated."""
        sources = self.sample.sources
        rows = np.flatnonzero(~np.isnan(sources[:, VALUE]).all(axis=1))
        count = np.clip(_SHUFFLED_CELLS // sources.shape[2], *_SHUFFLED_ROWS)
        order: Integers = np.random.default_rng(self.sample.request.seed).choice(rows, count)
        return order

    def _replay_shuffled(
        self, chart: Chart, out: Singles, residuals: Singles, bounds: Floats, centres: Floats
    ) -> Floats:
        """Fill `out` with the chart's values on shuffled rows. Gives their mean squares."""
        out[:] = values = averages_of(
            chart, series_of(chart, residuals[self._order]), bounds, centres
        )
        return column_means(values**2)


def _winsorizing(series: Singles) -> tuple[Floats, Floats]:
    """Bounds (2, columns) that few values pass, and the mean (columns,) of the values within."""
    ordinary = np.clip(series, *np.nan_to_num(quantiles(series, (0.005, 0.995)))).astype(float)
    mean = column_means(ordinary)
    deviation = np.sqrt(column_means((ordinary - mean) ** 2))
    bounds = mean + np.outer([-WINSORIZED, WINSORIZED], deviation)
    return bounds, column_means(np.clip(series, *bounds))


def _level(excess: Floats, chart: Chart, period: float, rank: int) -> float:
    """The limit, in standard errors of one column, for sums less their mean."""
    peaks = Peaks.of(np.maximum(excess, 0)[:, None] ** (1 / chart.power), 3 * chart.span)
    return float(peaks.level(period, rank, flattest=0.0).item())
