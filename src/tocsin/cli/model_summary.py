"""What `inspect` shows of a model."""

import shlex
from dataclasses import asdict, dataclass
from typing import Any

from tocsin.cli.spelling import number
from tocsin.cli.terminal import say, say_list, say_table
from tocsin.formats.json_records import Record, finite
from tocsin.learning.explanation import all_notes
from tocsin.learning.learned import Learned
from tocsin.support.wording import counted


@dataclass(frozen=True)
class ModelSummary:
    learned: Learned
    source: str

    def record(self) -> Record:
        learned = self.learned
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
                for name, low, high in zip(learned.columns, *learned.normal_range, strict=True)
            ],
            "lessons": [lesson.name for lesson in learned.lessons],
            "notes": all_notes(learned),
            "warnings": learned.warnings,
        }

    def say(self) -> None:
        record = self.record()
        say(f"{self.source} is a model of {counted(len(record['columns']), 'signal')}.")
        print()
        ranges = ((c["name"], number(c["low"]), number(c["high"])) for c in record["summary"])
        say_table([("signal", "normally from", "to"), *ranges], "<>>")
        print("\nSettings")
        options = record["settings"] | record["reading"]
        say_table(((_flag(k), _typed(v)) for k, v in options.items() if v not in (None, ())), "<<")
        say_list("What it learned", record["notes"])
        say_list("Warnings", record["warnings"])


def _flag(name: str) -> str:
    return name.replace("_", "-")


def _typed(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return shlex.quote(",".join(value) if isinstance(value, tuple) else str(value))
