"""Running one part of the paper's evaluation into a folder."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile

from tocsin.errors import TocsinError
from tocsin.evaluation.detector import without_warnings
from tocsin.evaluation.paper import analysis, real_data, smart_grid
from tocsin.evaluation.paper.experiment import Findings, Job
from tocsin.evaluation.plots import check_plot
from tocsin.learning.settings import whole

PARTS: dict[str, Callable[[Job], Findings]] = {
    "smart-grid": smart_grid.run,
    "activity": real_data.ACTIVITY.run,
    "botnet": real_data.BOTNET.run,
    "theory": analysis.run,
}
_SIMULATED = ("smart-grid", "theory")


def reproduce(job: Job) -> Findings:
    check_plot("delay.png")  # now, rather than after the runs
    whole("seed", job.seed, least=0)
    if job.data is not None and job.part in _SIMULATED:
        raise TocsinError(f"{job.part} is simulated, and reads no data. Leave out --data.")
    _make(job.folder)
    with without_warnings():
        return PARTS[job.part](job)


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except FileExistsError:
        raise TocsinError(f"{folder} is a file. Give --output a folder.") from None
    except OSError as error:
        raise TocsinError(f"Cannot write in {folder}: {error.strerror or error}.") from None
