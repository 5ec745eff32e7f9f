"""The step against a store that is a dict, for what a broker would take too long to show."""

from types import SimpleNamespace

import polars as pl
import pytest

import tocsin
from tocsin import TocsinError
from tocsin.live.fleet import saved, step
from tocsin.live.fleet.message import Message


class Store(dict):
    get_bytes, set_bytes, exists = dict.get, dict.__setitem__, dict.__contains__

    def delete(self, name):
        self.pop(name, None)


def test_a_damaged_head_gives_a_state_that_the_monitor_refuses(plant):
    state, model = plant.model.monitor().state(), plant.model
    head, _ = saved.write(Store(), saved.Saved(state, saved.Place()), 0)
    assert len(head) < len(state)
    for place in range(head.index(b"\n"), len(head)):
        damaged = head[:place] + bytes([head[place] ^ 0xFF]) + head[place + 1 :]
        if (found := saved.read(Store(), damaged).state) != state:
            with pytest.raises(TocsinError):
                model.monitor(state=found)


def test_a_state_may_grow_into_pieces_and_shrink_back(rng):
    store, has_pieces = Store(), False
    for size in (100, 200_000, 5 * 16384, 100):
        state = rng.bytes(size)
        head, has_pieces = saved.write(store, saved.Saved(state, saved.Place(), has_pieces), 0)
        assert saved.read(store, head).state == state
    assert [*store] == [saved.HEAD]


@pytest.mark.parametrize("room", [0, 10**9])
def test_a_monitor_in_memory_gives_way_to_what_the_store_has(plant, rng, monkeypatch, room):
    """Two workers take turns at random, and some checkpoints are given up, saved or not."""
    monkeypatch.setattr(step, "_MOST_BYTES", room)
    workers = [step.Step(step.open_models(plant.model, {}), False) for _ in range(2)]
    rows, store, events, start = plant.rows(300, 3, slice(100, 200)), Store(), [], 0
    while start < len(rows):
        worker, draft, found = workers[rng.integers(2)], Store(store), []
        for offset, row in enumerate(rows[start : start + rng.integers(1, 9)], start):
            context = SimpleNamespace(topic="rows", partition=0, offset=offset)
            found += worker.take(Message(b"pump", row, context), draft)
        fate = rng.choice(["dropped", "saved", "committed"])
        worker.drop() if fate == "dropped" else worker.save()
        if fate == "committed":
            store, events, start = draft, events + found, offset + 1
    assert [
        {name: event[name] for name in event.keys() - {"id", "stream"}} for event in events
    ] == (plant.events(rows))


@pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
def test_a_key_is_a_unit_and_a_new_one_learns_its_levels_across_workers(rng):
    def unit(name, rows, levels):
        return pl.DataFrame(rng.normal(levels, 1, (rows, 2)), ["a", "b"]).with_columns(
            unit=pl.lit(name)
        )

    levels = rng.normal(50, 3, (9, 2))
    model = tocsin.fit(pl.concat(unit(f"p{n}", 200, levels[n]) for n in range(8)), key="unit")
    for name, own in (("p0", levels[0]), ("new", levels[8])):
        rows, store, opened = pl.concat([unit(name, 80, own), unit(name, 20, own + 9)]), Store(), []
        for offset, row in enumerate(rows.drop("unit").to_dicts()):
            worker = step.Step(step.open_models(model, {}), False)
            context = SimpleNamespace(topic="rows", partition=0, offset=offset)
            opened += worker.take(Message(name.encode(), row, context), store)
            worker.save()
        expected = model.detect_each(rows)[name].events[0].incident
        assert [(own["opened"], own["severity"]) for own in opened] == [(80, expected.severity)]
