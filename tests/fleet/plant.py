"""Something to watch."""

import numpy as np
import polars as pl

import tocsin
from tocsin.formats.json_records import incident_record

COLUMNS = ["flow", "pressure", "current"]


class Plant:
    """A model, rows for it, and what `detect` makes of them."""

    def __init__(self, folder, seed=0, columns=COLUMNS, normal=1000, **options):
        self.columns, self.file = columns, folder / f"plant-{seed}.tocsin"
        rows = self.rows(normal, seed)
        self.model = tocsin.fit(pl.DataFrame(rows), false_alarm_period=300, **options)
        self.model.save(self.file)

    def rows(self, count, seed, fault=slice(0)):
        values = np.random.default_rng(seed).normal(size=(count, len(self.columns)))
        values[fault, seed % len(self.columns)] += 8
        times = np.datetime_as_string(np.datetime64("2025-01-01T00:00:00") + np.arange(count))
        return [
            {"time": str(time), **dict(zip(self.columns, row, strict=True))}
            for time, row in zip(times, values.round(4).tolist(), strict=True)
        ]

    def events(self, rows, first_row=0):
        events = self.model.monitor(first_row=first_row).update_many(pl.DataFrame(rows)).events
        return [{"event": event.kind, **incident_record(event.incident)} for event in events]


def in_turns(streams, start=0, stop=None):
    """The streams' rows as messages, interleaved."""
    turns = zip(*(rows[start:stop] for rows in streams.values()), strict=True)
    return [(key, row) for turn in turns for key, row in zip(streams, turn, strict=True)]
