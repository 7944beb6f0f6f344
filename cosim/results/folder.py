"""Write a result folder, so that it opens at every moment and no file of the user's is harmed."""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.results.reading import REPORT, SUMMARY, open_result, read_folder, read_summary
from cosim.results.result import Result, make_summary, plain
from cosim.results.tables import TableWriter, writing
from simulators.errors import InputError, SimulationError

if TYPE_CHECKING:
    from cosim.scenario.scenario import Scenario

__all__ = ["ResultFolder", "open_result", "write_whole"]

DEFAULT_PARENT = Path("results")
UNFINISHED = "The process was killed, or it is still running."
STAGING = ".cosim-part"
# What file managers, spreadsheets and notebooks leave in a folder that was only looked at.
LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\.ipynb_checkpoints|(\._|~\$|\.~lock).*")


class ResultFolder:
    """A folder being written. The summary's `files` lists what is ours to replace later."""

    def __init__(self, path: Path, scenario: Scenario | None) -> None:
        self.path = path
        self._scenario = scenario
        self._files = {SUMMARY, REPORT}
        self._summary: Mapping[str, Any] = {}

    @classmethod
    def create(
        cls, path: str | Path | None, command: str, scenario: Scenario | None
    ) -> ResultFolder:
        """Start a result in `path`, or in a new folder under results/. It is marked as stopped."""
        try:
            if path is None:
                path = _new_folder(f"{scenario.name}-{command}" if scenario else command)
            path = Path(path).expanduser()
            earlier = _earlier_files(path)
            shutil.rmtree(path / STAGING, ignore_errors=True)
            (path / STAGING).mkdir(parents=True)
        except OSError as error:
            failure = SimulationError if error.errno == errno.ENOSPC else InputError
            raise failure(
                f"Cannot put the result in {path or DEFAULT_PARENT}: {error.strerror}. "
                "Choose another folder with --out."
            ) from error
        folder = cls(path, scenario)
        try:
            with writing(path):
                folder._replace(earlier, command)
        finally:
            shutil.rmtree(path / STAGING, ignore_errors=True)
        return folder

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self._summary = summary
        listed = plain({**summary, "files": sorted(self._files)})
        write_whole(self.path / SUMMARY, json.dumps(listed, indent=2, allow_nan=False) + "\n")

    def claim(self, name: str) -> Path:
        """The path for a further file, which is listed as ours before it exists."""
        self._files.add(name)
        self.write_summary(self._summary)
        return self.path / name

    def open_table(self, name: str, columns: Sequence[str]) -> TableWriter:
        return TableWriter(self.claim(f"{name}.csv"), columns)

    def save(self, result: Result) -> Result:
        """Write the tables that are not here yet, and then the summary."""
        for name in result.tables:
            if f"{name}.csv" not in self._files:
                table = result.tables[name]
                with closing(self.open_table(name, list(table.columns))) as writer:
                    writer.append_frame(table)
        self.write_summary(result.summary)
        saved = self.read()
        # Tables that were all in memory stay there, with every digit and type.
        return (
            replace(saved, tables=result.tables) if {*saved.tables} == {*result.tables} else saved
        )

    def read(self) -> Result:
        return read_folder(self.path, self._scenario)

    def _replace(self, earlier: set[str], command: str) -> None:
        # The scenario's data may be the earlier result's own copies, so stage it before deleting.
        staging = self.path / STAGING
        staged: Iterable[Path] = ()
        if self._scenario is not None:
            from cosim.scenario.saving import save_scenario

            staged = save_scenario(self._scenario, staging)
        new = {file.relative_to(staging).as_posix() for file in staged}
        self._files |= earlier | new
        self.write_summary(make_summary(command, self._scenario, [], UNFINISHED))
        for name in new:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).replace(self.path / name)
        for name in earlier - new - {SUMMARY}:
            (self.path / name).unlink()
        self._files = {SUMMARY, REPORT} | new
        self.write_summary(self._summary)


def write_whole(path: Path, text: str) -> None:
    """Replace a file in one step, so that no reader and no crash ever sees half of it."""
    part = path.with_name(f"{STAGING}.{path.name}")
    with writing(path):
        try:
            part.write_text(text, encoding="utf-8", errors="replace")
            part.replace(path)
        finally:
            with suppress(OSError):
                part.unlink()


def _new_folder(label: str) -> Path:
    words = re.sub(r"[^\w-]+", "-", label)[-50:].strip("-")
    stem = f"{words}-{datetime.now():%Y%m%d-%H%M%S}"
    DEFAULT_PARENT.mkdir(exist_ok=True)
    attempts = count(2)
    path = DEFAULT_PARENT / stem
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            path = DEFAULT_PARENT / f"{stem}-{next(attempts)}"
        else:
            return path


def _earlier_files(path: Path) -> set[str]:
    """The files of an earlier result in `path`. Any other file there is an error."""
    advice = "Give --out a new or empty folder, or one that holds only an earlier result."
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, not a folder. {advice}")
    try:
        ours = read_summary(path)["files"]
    except InputError:
        ours = []
    found = set()
    for name in _files_in(path):
        if name not in ours:
            raise InputError(f"{path} holds {name}, which is not part of a result. {advice}")
        found.add(name)
    return found


def _files_in(folder: Path, prefix: str = "") -> Iterator[str]:
    if not folder.is_dir():
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(STAGING) or LITTER.fullmatch(entry.name):
                continue
            if entry.is_dir(follow_symlinks=False):
                yield from _files_in(Path(entry.path), f"{prefix}{entry.name}/")
            else:
                yield prefix + entry.name
