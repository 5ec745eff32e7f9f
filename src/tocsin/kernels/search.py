"""The exact search: rule out panels by their boxes and rows in int16, and measure the rest."""

import math
from typing import Any, NamedTuple

import numpy as np

from tocsin.kernels.boxes import locate, reach
from tocsin.kernels.compiling import inlined, kernel, subroutine
from tocsin.kernels.distances import measure, offer, sum_up
from tocsin.kernels.screen import Screen, cutoff, normalise, quantise
from tocsin.kernels.tiles import (
    Shorts,
    argmin,
    box_gaps,
    find_below,
    screen_row,
    screen_tile,
)
from tocsin.kernels.vectors import GROUP, HEIGHT, WIDTH
from tocsin.support.arrays import Floats, Integers, Singles

BLOCK = 4 * HEIGHT  # rows that share one pass over the reference
_SPARE = 5  # panels that are screened first, beyond those that k rows would fill


class _Block(NamedTuple):
    """Queries, and what is known of them so far. `padded` is the panels in whole vectors."""

    normalised: Floats  # (queries + 1, columns); the last line is to work in
    queries: Shorts  # (queries, terms * GROUP), quantised
    steps: Singles  # (queries,)
    sizes: Floats  # (queries, 2): the length, and the squared length once rounded
    proxies: Singles  # (queries, panels, WIDTH), where the panel has been screened
    minima: Singles  # (queries, padded), of each panel's proxies; infinite until it is screened
    distances: Floats  # (queries, k), of the nearest so far, in order
    places: Integers  # (2, padded + queries), to work in


class _Visits(NamedTuple):
    """Which panels the queries of a block need. `few` is those screened first, in whole vectors."""

    gaps: Singles  # (queries, padded), to each panel's box; infinite once it is screened
    first: Integers  # (queries, panels that are screened first)
    minima: Singles  # (queries, few): a copy of theirs, which is quicker to search than all
    visitors: Integers  # (panels, 1 + queries): a count, and the queries that still need the panel


@kernel
def search_all(
    index: tuple[Any, ...], rows: Floats, totals: Floats, nearest: Integers, departures: Floats
) -> None:
    """Fill the three results of `Neighbours.search` for `rows` (m, p).

    `index` is the reference (n, p), the indices of its rows that are searched, their centre and
    scale, and the fields of their `Screen`. It is a plain tuple, which numba accepts several times
    as fast as a named one.
    """
    reference, kept, centre, scale, panels, terms, longest = index
    screen, block = Screen(panels, terms, longest), _blank_block(rows, panels, nearest.shape[1])
    for start in range(0, len(rows), BLOCK):
        own = slice(start, start + BLOCK)
        part, found = rows[own], nearest[own]
        _begin(part, centre, scale, block)
        _screen_all(len(part), screen, block)
        _measure_least(part, reference, kept, block, found)
        _finish(part, reference, kept, scale, longest, block, totals[own], found, departures[own])


@kernel
def search_pruned(
    index: tuple[Any, ...], rows: Floats, totals: Floats, nearest: Integers, departures: Floats
) -> None:
    """The same, for an `index` that goes on with the fields of its `Boxes`."""
    reference, kept, centre, scale, panels, terms, longest, axes, limits = index
    screen, block = Screen(panels, terms, longest), _blank_block(rows, panels, nearest.shape[1])
    count, first = len(block.steps), min(len(panels), -(-nearest.shape[1] // WIDTH) + _SPARE)
    visits = _Visits(
        np.empty(block.minima.shape, np.float32),
        np.empty((count, first), np.int64),
        np.empty((count, -(-first // WIDTH) * WIDTH), np.float32),
        np.empty((len(panels), 1 + count), np.int64),
    )
    visits.minima[:] = math.inf
    for start in range(0, len(rows), BLOCK):
        own = slice(start, start + BLOCK)
        part, found = rows[own], nearest[own]
        _begin(part, centre, scale, block)
        _screen_first(locate(block.normalised[: len(part)], axes), limits, screen, block, visits)
        _measure_first(part, reference, kept, block, visits, found)
        _screen_within_reach(len(part), scale, screen, block, visits)
        _finish(part, reference, kept, scale, longest, block, totals[own], found, departures[own])


@kernel
def _blank_block(rows: Floats, panels: Shorts, k: int) -> _Block:
    count, columns = len(rows) if len(rows) < BLOCK else BLOCK, rows.shape[1]
    padded = -(-len(panels) // WIDTH) * WIDTH
    return _Block(
        np.empty((count + 1, columns)),
        np.zeros((count, panels.shape[1] * GROUP), np.int16),
        np.empty(count, np.float32),
        np.empty((count, 2)),
        np.empty((count, len(panels), WIDTH), np.float32),
        np.empty((count, padded), np.float32),
        np.empty((count, k)),
        np.empty((2, padded + count), np.int64),
    )


@subroutine
def _begin(rows: Floats, centre: Floats, scale: float, block: _Block) -> None:
    """Make `rows` the block's queries."""
    for i in range(len(rows)):
        normalise(rows[i], centre, scale, block.normalised[i])
        block.steps[i], block.sizes[i, 0], block.sizes[i, 1] = quantise(
            block.normalised[i], block.normalised[-1], block.queries[i]
        )
        for panel in range(block.minima.shape[1]):
            block.minima[i, panel] = math.inf


@subroutine
def _screen_all(count: int, screen: Screen, block: _Block) -> None:
    everyone = block.places[0, :count]
    for i in range(count):
        everyone[i] = i
    for panel in range(len(screen.panels)):
        _screen(everyone, panel, screen, block)


@subroutine
def _screen_first(
    positions: Singles, limits: Singles, screen: Screen, block: _Block, visits: _Visits
) -> None:
    """Work out each query's gaps, and screen the few panels whose boxes are nearest."""
    for group in range(len(limits)):
        for i in range(len(positions)):
            box_gaps(positions[i], limits, group, visits.gaps[i])
    panels, terms, _ = screen
    for turn in range(visits.first.shape[1]):
        for i in range(len(positions)):
            panel = visits.first[i, turn] = argmin(visits.gaps[i])
            screen_row(
                block.queries, block.steps, i, panels, terms, panel, block.proxies, block.minima
            )
            visits.gaps[i, panel], visits.minima[i, turn] = math.inf, block.minima[i, panel]


@subroutine
def _screen_within_reach(
    count: int, scale: float, screen: Screen, block: _Block, visits: _Visits
) -> None:
    """Screen every other panel whose box may hold a row as near as a query's last neighbour.

    A panel is read once for all the queries that need it.
    """
    visitors, places, columns = visits.visitors, block.places[0], block.normalised.shape[1]
    for panel in range(len(visitors)):
        visitors[panel, 0] = 0
    for i in range(count):
        limit = reach(scale * block.distances[i, -1], block.sizes[i, 0], columns)
        for panel in places[: find_below(visits.gaps[i], limit, places)]:
            visitors[panel, 0] += 1
            visitors[panel, visitors[panel, 0]] = i
    for panel in range(len(visitors)):
        if visitors[panel, 0]:
            _screen(visitors[panel, 1 : 1 + visitors[panel, 0]], panel, screen, block)


@inlined
def _screen(chosen: Integers, panel: int, screen: Screen, block: _Block) -> None:
    """Work out the chosen queries' proxies with a panel."""
    queries, steps, proxies, minima = block.queries, block.steps, block.proxies, block.minima
    (panels, terms, _), tiled = screen, len(chosen) - len(chosen) % HEIGHT
    for place in range(0, tiled, HEIGHT):
        screen_tile(queries, steps, chosen[place:], panels, terms, panel, proxies, minima)
    for place in range(tiled, len(chosen)):
        screen_row(queries, steps, chosen[place], panels, terms, panel, proxies, minima)


@subroutine
def _measure_least(
    rows: Floats, reference: Floats, kept: Integers, block: _Block, nearest: Integers
) -> None:
    """Take each query's k least proxies as its neighbours so far."""
    # The queries are interleaved, because each pick depends on the same query's last.
    for rank in range(nearest.shape[1]):
        for i in range(len(rows)):
            nearest[i, rank] = kept[_take_least(block, i, argmin(block.minima[i]))]
    for i in range(len(rows)):
        measure(rows[i], reference, nearest[i], block.distances[i])


@subroutine
def _measure_first(
    rows: Floats, reference: Floats, kept: Integers, block: _Block, visits: _Visits,
    nearest: Integers,
) -> None:  # fmt: skip
    """The same, when only the first panels have been screened."""
    for rank in range(nearest.shape[1]):
        for i in range(len(rows)):
            turn = argmin(visits.minima[i])
            panel = visits.first[i, turn]
            nearest[i, rank] = kept[_take_least(block, i, panel)]
            visits.minima[i, turn] = block.minima[i, panel]
    for i in range(len(rows)):
        measure(rows[i], reference, nearest[i], block.distances[i])


@inlined
def _take_least(block: _Block, query: int, panel: int) -> int:
    """Set a query's least proxy in a panel to infinity. Returns its place among the kept rows."""
    proxies = block.proxies[query, panel]
    lane: int = argmin(proxies)
    proxies[lane] = math.inf
    block.minima[query, panel] = proxies[argmin(proxies)]
    return panel * WIDTH + lane


@subroutine
def _finish(
    rows: Floats, reference: Floats, kept: Integers, scale: float, longest: float, block: _Block,
    totals: Floats, nearest: Integers, departures: Floats,
) -> None:  # fmt: skip
    """Measure every other row whose proxy does not prove it too far, and sum up."""
    k, columns, panels, lanes = nearest.shape[1], rows.shape[1], block.places[0], block.places[1]
    for i in range(len(rows)):
        row, distances, indices = rows[i], block.distances[i], nearest[i]
        proxies, minima = block.proxies[i], block.minima[i]
        length, rounded = block.sizes[i, 0], block.sizes[i, 1]
        limit = cutoff(scale * distances[-1], length, rounded, longest, columns)
        count = find_below(minima, limit, panels)
        if count > 2 * k:  # the neighbours so far are poor, so tighten the cutoff first
            for _ in range(k):
                index = kept[_take_least(block, i, argmin(minima))]
                offer(row, reference, index, distances, indices)
        for panel in panels[:count]:
            limit = cutoff(scale * distances[-1], length, rounded, longest, columns)
            for lane in lanes[: find_below(proxies[panel], limit, lanes)]:
                offer(row, reference, kept[panel * WIDTH + lane], distances, indices)
        totals[i] = sum_up(row, reference, indices, distances, departures[i])
