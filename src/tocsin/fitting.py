"""Normal data -> a model.

The commands take their options from the signature of `fit`. So that `--help` answers at once, numpy
is imported only inside the functions.
"""

import inspect
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Union

from tocsin.errors import TocsinError, warn
from tocsin.support.flags import LENGTH, fine_point, knowledge, learning
from tocsin.support.wording import listed, option

if TYPE_CHECKING:
    import numpy as np

    from tocsin.learning.inputs import Inputs
    from tocsin.model import Model

Length = Union[float, str, timedelta, "np.timedelta64"]


def fit(
    normal: Any,
    false_alarm_period: Annotated[
        Length, learning(LENGTH, "Mean rows between false alarms, or a duration such as 30d.")
    ] = 10_000,
    method: Annotated[Any, fine_point("NAME", "auto, gem, pca, pca-gem or kernel-pca.")] = "auto",
    *,
    paper: Annotated[bool, fine_point("", "Follow the published procedure.")] = False,
    adapt: Annotated[
        Length | None,
        learning(LENGTH, "Follow drift, and accept a change that lasts these rows or this long."),
    ] = None,
    spikes: Annotated[bool, learning("", "Let a lone wild row open an incident.")] = True,
    small_shifts: Annotated[
        bool | str, learning("auto|yes|no", "Watch long averages; auto does in steady columns.")
    ] = "auto",
    seasons: Annotated[
        Any, knowledge("PERIODS", "Such as 1d,7d, or rows; auto, or none.")
    ] = "auto",
    timezone: Annotated[
        str | None, knowledge("ZONE", "Of the schedule, if times are in UTC.")
    ] = None,
    context: Annotated[
        str | Sequence[str] | None,
        knowledge("NAMES", "Columns that explain the others, and are not judged.", repeats=True),
    ] = None,
    states: Annotated[
        str | Sequence[str] | None,
        knowledge("NAMES", "Columns of words or codes, such as a mode.", repeats=True),
    ] = None,
    direction: Annotated[
        str | Mapping[str, str] | None,
        knowledge("[NAME=]up|down", "The only way that matters. Repeatable.", repeats=True),
    ] = None,
    least_change: Annotated[
        float | str | Mapping[str, float | str] | None,
        knowledge("[NAME=]SIZE", "The least that matters, as 0.5 or 2%. Repeatable.", repeats=True),
    ] = None,
    when: Annotated[
        str | None, knowledge("CONDITION", 'Only such rows, as "running and speed > 100".')
    ] = None,
    exclude: Annotated[
        Any,
        knowledge(
            "START..END|LOG", "Rows or times that were not normal. Repeatable.", repeats=True
        ),
    ] = None,
    clean: Annotated[bool, learning("", "Leave out what looks like a fault, and list it.")] = False,
    key: str | None = None,
    valid: Annotated[
        Any, knowledge("[NAME=]LOW..HIGH", "Other readings are missing. Repeatable.", repeats=True)
    ] = None,
    angles: Annotated[
        str | Sequence[str] | None, knowledge("NAMES", "Columns in degrees.", repeats=True)
    ] = None,
    counters: Annotated[
        str | Sequence[str] | Mapping[str, bool] | bool | None,
        knowledge("NAMES[=no]", "Running totals, judged by their rate; or not.", repeats=True),
    ] = None,
    settle: Annotated[
        Length | None, knowledge(LENGTH, "After --when comes true, wait these rows or this long.")
    ] = None,
    least_duration: Annotated[
        Length | None, knowledge(LENGTH, "A change that is over sooner opens no incident.")
    ] = None,
    holidays: Annotated[
        Any, knowledge("DATES|REGION", "They count as Sundays. A region is as DE-BY.", repeats=True)
    ] = None,
    alpha: Annotated[float, fine_point("P", "The p-value below which a row is evidence.")] = 0.2,
    k: Annotated[int, fine_point("N", "The number of neighbours.")] = 4,
    reference_size: Annotated[
        int | None, fine_point("N", "The normal rows to compare with.")
    ] = None,
    approximate: Annotated[bool, fine_point("", "Search a large reference only in part.")] = False,
    variance: Annotated[float, fine_point("SHARE", "The variance that PCA retains.")] = 0.99,
    rank: Annotated[int | None, fine_point("N", "Components, in place of --variance.")] = None,
    threshold: Annotated[
        float | None, fine_point("H", "The alarm level, in place of --false-alarm-period.")
    ] = None,
    seed: Annotated[int, fine_point("N", "The same seed and data give the same model.")] = 0,
    **reading: Any,
) -> "Model":
    """Learn what normal looks like, and how much evidence keeps false alarms as rare as asked.

    Args:
        normal: Rows in time order, of shape (rows, columns): an array, a pandas, polars or Arrow
            table, or a path. Or a list of such recordings.
        false_alarm_period: Mean rows from a quiet state until a false incident opens. If the rows
            have times, also a duration: "30d" or a timedelta.
        method: "auto", "gem", "pca", "pca-gem" or "kernel-pca". Or a function that scores stranger
            rows higher, or a PyOD or scikit-learn outlier detector.
        paper: Follow the published procedure exactly: raw values, a random split, and rows taken
            as independent. "auto" then means "gem".
        adapt: Rows or a duration. Follow drift, and accept a change that lasts this long.
        spikes: Let a lone row far beyond all normal ones open an incident.
        small_shifts: Watch long averages for shifts that no single row shows. "auto" does so in
            the columns that are steady in the normal data.
        seasons: Periods over which what is normal repeats, such as ["1d", "7d"] or a number of
            rows; or None. "auto" tries the day, the week and the year.
        timezone: Of the schedule, such as "Europe/Berlin", where the rows' times are UTC. By
            default the data's own.
        context: Columns that explain the others, and are not judged themselves. Here and below, a
            name may be a pattern: "latency_*".
        states: Columns of words or codes, such as an operating mode. A new one is evidence.
        direction: By column, "up" or "down". A move the other way is no evidence.
        least_change: By column, a number or a share such as "2%". A smaller departure from the
            expected value is no evidence. One value stands for all the columns.
        when: A switch column, or a comparison such as "speed > 100", or several joined by `and`,
            `or` and `not`. Other rows are neither learned nor judged.
        exclude: Spans (start, end) of rows or times that were not normal, without their ends.
            Or a log with a start and an end for each, as a file or a data frame.
        clean: Leave out the stretches that look like faults. The notes list them.
        key: The column that tells like units apart, in a table of several. They share the model,
            and each has levels of its own. See `Model.detect_each`.
        valid: By column, the ends (low, high) of the readings that are possible. Either may be
            None. Other readings are missing ones.
        angles: Columns in degrees, where 359 lies beside 1.
        counters: Running totals, which are judged by their rate, where `fit` cannot tell. Or by
            column, True or False.
        settle: Rows or a duration. After `when` comes true, rows wait so long before they count.
        least_duration: Rows or a duration. A change that is over sooner opens no incident.
        holidays: Dates, or a region such as "DE-BY", which needs the extra `holidays`. They count
            as Sundays.
        alpha: The p-value below which a row is evidence of a change. Below 1/e.
        k: The number of neighbours.
        reference_size: The rows that neighbours are sought among, or a subspace is learned from
            (the paper's N1). By default up to 2,000; 500 for "kernel-pca", 20,000 for "pca".
        approximate: Search only the parts of a large reference that are near a row. The period
            still holds. Needs the extra `approximate`.
        variance: The share of the variance that the PCA methods retain (gamma).
        rank: The number of components that they retain, in place of `variance`.
        threshold: The statistic that opens an incident (h), in place of `false_alarm_period`.
        seed: The same seed and data give the same model.
        reading: How to read files and frames, as `time=`, `columns=`, `ignore=` or `missing=`.
            The model remembers them. docs/files.md lists them all.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> fit(rng.normal(size=(1000, 8)), false_alarm_period=1000, method="gem", paper=True)
    <Model: method=gem, columns=8, false_alarm_period=1000, threshold=7.12>
    """
    options = dict(locals())
    from tocsin.learning.assembly import learn
    from tocsin.learning.inputs import Inputs
    from tocsin.model import Model

    (learned,) = learn(Inputs.read(options.pop("normal"), options.pop("reading") | options))
    warn(learned.warnings)
    return Model(learned)


def inputs_of(history: Any, options: Mapping[str, Any]) -> "Inputs":
    """For another function that takes the options of `fit`, and every column of a history."""
    from tocsin.learning.inputs import Inputs

    parameters = inspect.signature(fit).parameters.values()
    defaults = {own.name: own.default for own in parameters if own.default is not own.empty}
    inputs = Inputs.read(history, defaults | dict(options), every_column=True)
    if (units := [*dict.fromkeys(table.unit or "" for table in inputs.tables)])[1:]:
        raise TocsinError(
            f"This takes the history of one unit, and {option('key')} finds several: "
            f"{listed(units, most=3)}. Give the rows of one."
        )
    return inputs
