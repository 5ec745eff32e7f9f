"""Incidents and the like as strict JSON. The field names are a public format."""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # commands import this before they need numpy
    from tocsin.incidents import Backoff, Incident, Outage

Record = dict[str, Any]


def incident_record(incident: "Incident") -> Record:
    return {
        "onset": incident.onset,
        "opened": incident.opened,
        "closed": incident.closed,
        "onset_time": iso(incident.onset_time),
        "opened_time": iso(incident.opened_time),
        "closed_time": iso(incident.closed_time),
        "accepted": incident.accepted,
        "superseded": incident.superseded,
        "ended": incident.ended,
        "ended_time": iso(incident.ended_time),
        "severity": finite(incident.severity),
        "like": incident.like,
        "name": incident.name,
        "columns": [
            {
                "name": column.name,
                "share": finite(column.share),
                "observed": finite(column.observed),
                "expected": finite(column.expected),
                "change": column.change,
                "word": column.word,
                "peak": finite(column.peak),
                "onset": column.onset,
                "severity": finite(column.severity),
            }
            for column in incident.columns
        ],
    }


def outage_record(outage: "Outage") -> Record:
    return {
        "column": outage.column,
        "kind": outage.kind,
        "start": outage.start,
        "end": outage.end,
        "noticed_time": iso(outage.noticed_time),
    }


def backoff_record(backoff: "Backoff") -> Record:
    limits = [
        {"name": name, "low": low, "high": high} for name, (low, high) in backoff.limits.items()
    ]
    return {"threshold": backoff.threshold, "limits": limits}


def finite(number: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(number) if number is not None and math.isfinite(number) else None


def iso(time: datetime | None) -> str | None:
    return None if time is None else time.isoformat()
