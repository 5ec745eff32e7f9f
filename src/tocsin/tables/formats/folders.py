"""A path, a folder, a pattern or a zip archive -> the files that make up one recording."""

import glob
import os
import re
import shutil
import time
import zipfile
from collections import Counter
from contextlib import ExitStack
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from tocsin.errors import TocsinError
from tocsin.support.wording import counted, in_natural_order, listed
from tocsin.tables import size_limits
from tocsin.tables.formats.failures import refusing
from tocsin.tables.formats.files import File, located, scratch_path, unpacked
from tocsin.tables.formats.workbooks import is_workbook

_NO_TABLES = {".md", ".pdf", ".png", ".jpg", ".html", ".xml", ".py", ".ini", ".tocsin"}


def gather(source: Any, stack: ExitStack) -> tuple[str, list[File], list[str]]:
    """What messages call the source, its files in the order of their names, and notes."""
    name, files, is_chosen = _listed(source)
    if files is None:
        files, is_chosen = [stack.enter_context(located(source))], True
        name = files[0].source
        if members := _members(files[0], stack):
            files, is_chosen = members, False
        else:
            return name, files, []
    elif all(file.path.suffix.lower() == ".zip" for file in files):
        files = [member for file in files for member in _members(file, stack) or [file]]
        is_chosen = False
    filled = [file for file in files if file.path.stat().st_size]
    kinds = {file: _kind(file.source) for file in filled}
    tables = filled if is_chosen else [file for file in filled if kinds[file]]
    if not tables:
        found = f": only {listed([file.source for file in files], most=3)}" if files else ""
        raise TocsinError(f"{name} has no file with a table in it{found}.")
    if not is_chosen:
        tables.sort(key=lambda file: -file.path.stat().st_size)  # the larger wins a tie
        ((usual, _),) = Counter(kinds[file] for file in tables).most_common(1)
        tables = [file for file in tables if kinds[file] == usual]
    tables.sort(key=lambda file: in_natural_order(file.source))
    notes = [f"Read {counted(len(tables), 'file')} as one recording."] if tables[1:] else []
    if others := sorted({file.source for file in files} - {file.source for file in tables}):
        notes.append(f"Left out {listed(others, most=3)}, as empty or of another kind.")
    return name, tables, notes


def _listed(source: Any) -> tuple[str, list[File] | None, bool]:
    """The name and the files of a folder or a pattern, and whether the user chose just these."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return "", None, True
    given = os.path.expanduser(source)  # noqa: PTH111, which leaves an unknown user be
    is_folder = os.path.isdir(given)  # noqa: PTH112, which takes any name
    if not is_folder and (
        os.path.lexists(given) or not re.search(r"[*?\[]", given) or "\0" in given
    ):
        return "", None, True
    pattern = f"{glob.escape(given)}/**" if is_folder else given
    found = map(Path, glob.iglob(pattern, recursive=True))  # noqa: PTH207, to skip hidden files
    paths = list(islice(filter(Path.is_file, found), size_limits.FILES + 1))
    _check_count(len(paths), str(source))
    if not paths and not is_folder:
        raise TocsinError(f"No file matches {source}.")
    top = given if is_folder else os.path.commonpath([path.absolute().parent for path in paths])
    return str(source), [File(path, os.path.relpath(path, top)) for path in paths], not is_folder


def _members(file: File, stack: ExitStack) -> list[File]:
    """The files in a zip archive, unpacked. None if it is a workbook, or no zip at all."""
    if file.form() != "zip":
        return []
    whole = unpacked(file, stack)
    with (
        refusing(
            lambda reason: (
                f"{file.source} cannot be opened as a workbook or a zip archive ({reason}). "
                "Save it again, without a password."
            )
        ),
        zipfile.ZipFile(whole.path) as archive,
    ):
        if is_workbook(archive.namelist()):
            return []
        members = [m for m in archive.infolist() if not m.is_dir() and not _is_hidden(m.filename)]
        _check_count(len(members), file.source)
        # zipfile reads no more than the sizes that are declared.
        size = sum(member.file_size for member in members)
        size_limits.check_ratio(size, file.path.stat().st_size, file.source)
        if not members:
            raise TocsinError(f"{file.source} is an empty archive.")
        stem, files = scratch_path(stack), []
        for number, member in enumerate(members):
            path = stem.with_name(str(number))  # a member's own name could lead anywhere
            with archive.open(member) as packed, path.open("wb") as copy:
                shutil.copyfileobj(packed, copy)
            os.utime(path, (time.time(), time.mktime((*member.date_time, 0, 0, -1))))
            files.append(File(path, f"{file.source}/{member.filename}"))
    return files


def _check_count(count: int, source: str) -> None:
    if count > size_limits.FILES:
        raise TocsinError(
            f"{source} has over {size_limits.FILES:,} files, which is the limit. Give a pattern "
            "that matches fewer."
        )


def _is_hidden(name: str) -> bool:
    return any(part[:1] == "." and part != ".." for part in PurePosixPath(name).parts)


def _kind(name: str) -> str | None:
    """The extension, but for compression and rotation; None for what is never a table.

    >>> _kind("pump.CSV.2.gz"), _kind("pump.csv.2025-04-14"), _kind("README.txt")
    ('.csv', '.csv', None)
    """
    path = PurePosixPath(re.sub(r"(?:\.[-_\d]+|\.gz|\.bz2|\.xz)+$", "", name.lower()))
    if path.suffix in _NO_TABLES or path.name.startswith(("readme", "license", "~$")):
        return None
    return path.suffix or "."
