"""Thirty devices warm up together, and later two of them lose pressure."""

import numpy as np
import polars as pl

import tocsin

SIGNALS = {
    "flow": (32, 0.5),
    "pressure": (4, 0.1),
    "oil": (70, 1),
    "casing": (45, 0.5),
    "amps": (9, 0.2),
}
LEVELS, NOISE = np.array([*SIGNALS.values()]).T
LEAKING = ("pump3", "pump17")


def save_model(path):
    normal = LEVELS + NOISE * np.random.default_rng(0).normal(size=(10_000, len(SIGNALS)))
    tocsin.fit(pl.DataFrame(normal, schema=[*SIGNALS]), 1_000_000).save(path)


def devices(rows=620, rise=80):
    """Each warms at its own pace, over about `rise` rows. All is normal again from row 540."""
    rng, row, found = np.random.default_rng(1), np.arange(rows), {}
    for name in (f"pump{n}" for n in range(1, 31)):
        warmth = np.clip((row - rng.integers(50, 70)) / rise, 0, 1) * (row < 540)
        sizes = rng.normal(size=(rows, 5)) + np.outer(warmth, [0, 0, *rng.uniform(8, 12, 2), 0])
        if name in LEAKING:
            sizes[rng.integers(350, 370) : 540, 1] -= 12
        found[name] = pl.DataFrame((LEVELS + NOISE * sizes).round(3), schema=[*SIGNALS])
    return found


def assert_told(messages):
    titles = [message["title"] for message in messages]
    assert len(titles) <= 6, titles
    assert any(own.startswith("Incidents in 30 streams: ") and "oil up" in own for own in titles)
    leaks = [own for own in messages if "pressure" in own["title"] + own["message"][:200]]
    assert all(any(name in own["title"] for own in leaks) for name in LEAKING), titles
