"""What `inspect` shows of a model."""

import math
import shlex
from dataclasses import asdict, dataclass
from typing import Any

from tocsin.cli.spelling import number
from tocsin.cli.terminal import say, say_list, say_table
from tocsin.formats.json_records import Record, finite
from tocsin.learning.explanation import SENSITIVITY, all_notes
from tocsin.learning.learned import Learned
from tocsin.support.wording import counted


@dataclass(frozen=True)
class ModelSummary:
    learned: Learned
    source: str

    def record(self) -> Record:
        learned, least = self.learned, self.learned.sensitivity
        return {
            "kind": "model",
            "rows": learned.rows,
            "columns": learned.columns,
            "step_seconds": learned.pace and learned.pace.step,
            "threshold": finite(learned.baseline.calibration.threshold),
            "settings": asdict(learned.settings),
            "reading": {k: v for k, v in asdict(learned.reading).items() if v not in (None, ())},
            "summary": [
                {"name": name, "low": finite(low), "high": finite(high)}
                | {"sensitivity": finite(least.get(name, math.nan))}
                for name, low, high in zip(learned.columns, *learned.normal_range, strict=True)
            ],
            "lessons": [lesson.name for lesson in learned.lessons],
            "units": learned.units.names if learned.units else (),
            "notes": all_notes(learned),
            "warnings": learned.warnings,
        }

    def say(self) -> None:
        record = self.record()
        say(f"{self.source} is a model of {counted(len(record['columns']), 'signal')}.")
        print()
        say_signals(self.learned)
        print("\nSettings")
        options = record["settings"] | record["reading"]
        say_table(((_flag(k), _typed(v)) for k, v in options.items() if v not in (None, ())), "<<")
        say_list("What it learned", record["notes"])
        say_list("Warnings", record["warnings"])


def say_signals(learned: Learned, most: int | None = None) -> None:
    """Each signal's normal range, and its sensitivity if the model has control charts."""
    least, width = learned.sensitivity, 4 if learned.baseline.bank else 3
    rows = [
        (name, number(low), number(high), number(float(f"{least.get(name, math.nan):.2g}")))
        for name, low, high in zip(learned.columns, *learned.normal_range, strict=True)
    ]
    table = [("signal", "normally from", "to", "sensitivity"), *rows[:most]]
    say_table((row[:width] for row in table), "<>>>"[:width])
    if most and rows[most:]:
        print(f"  and {len(rows) - most:,} more, which tocsin inspect lists")
    if learned.baseline.bank:
        say(SENSITIVITY)


def _flag(name: str) -> str:
    return name.replace("_", "-")


def _typed(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return shlex.quote(",".join(value) if isinstance(value, tuple) else str(value))
