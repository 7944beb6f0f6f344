"""Split text into rows and cells, whatever separates them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from simulators.errors import InputError
from simulators.tables.column import Rows, split_lines
from simulators.tables.kinds import VALUES, Kind, cell_kind

Block = tuple[list[list[str]], Rows]
"""Some rows, and the line that each starts on."""

NO_SEPARATOR = "\x00"
_SEPARATORS = "\t;|,"  # in order of preference, as commas also stand within numbers
_DECLARED = re.compile(r'"?sep=(.)"?[;,]*\n', re.IGNORECASE)
_BLOCK_ROWS = 500
_SAMPLE_CHARACTERS = 200_000


def opening_lines(text: str, count: int) -> list[str]:
    return text[:_SAMPLE_CHARACTERS].split("\n", count)[:count]


def unwrapped(text: str) -> str:
    """Undo what a spreadsheet does to a CSV file that it opened as one column: "a,""b"",c"."""
    lines = [line for line in opening_lines(text, 20) if line.strip()]
    if not lines or not all(re.fullmatch(r'"(?:[^"]|"")*[,;](?:[^"]|"")*"', x) for x in lines):
        return text
    if any(cell_kind(line[1:-1]) is Kind.NUMBER for line in lines[-1:]):
        return text
    return re.sub(r'(?m)^"|"$', "", text).replace('""', '"')


def find_separator(text: str, count: int, decimal: str | None) -> str:
    """The separator that gives the most numbers and stamps in the first `count` lines."""
    if declared := _DECLARED.match(text):
        return declared[1]
    lines = [line for line in opening_lines(text, count) if line.strip()]
    kinds = [cell_kind(line.strip('"')) for line in lines[:40]]
    # `1,5` is one number if the header names one column, or if the comma is the decimal mark.
    if Kind.NUMBER in kinds and kinds.count(Kind.TEXT) <= 2 and Kind.STAMP not in kinds:
        titles = lines[: kinds.index(Kind.NUMBER)]
        is_list = all(kind in (Kind.NUMBER, Kind.EMPTY) for kind in kinds[len(titles) :])
        named_once = bool(titles) and not re.search(r"[,;\t]", titles[-1])
        if is_list and (named_once or decimal == ","):
            return NO_SEPARATOR

    def score(separator: str) -> tuple[int, int]:
        try:
            rows = [row for line in lines for row in _reader([line], separator) if len(row) > 1]
        except csv.Error:
            return 0, 0
        return sum(cell_kind(cell) in VALUES for row in rows for cell in row), len(rows)

    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    if len(present) == 1 and all(present[0] in line for line in lines):
        return present[0]
    best = max(present, key=score, default=NO_SEPARATOR)
    values, rows = score(best)
    if rows > len(lines) / 2 and (values or not score(" ")[0]):
        return best
    return max([best, " "], key=lambda mark: score(mark)[0])


def split_rows(text: str, separator: str, path: Path) -> Iterator[Block]:
    lines: Iterable[str] = chain.from_iterable(split_lines(text))
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    if '"' in text:  # a quoted cell keeps its line breaks, by which the lines are counted
        lines = (line + "\n" for line in lines)
    reader = _reader(lines, separator)
    line = 1
    while True:
        try:
            rows = list(islice(reader, _BLOCK_ROWS))
        except csv.Error:
            raise InputError(
                f"{path}, line {reader.line_num}: a cell is too long to be data. "
                "Look for a quotation mark that is never closed, on this line or above."
            ) from None
        if not rows:
            return
        numbers = np.arange(line, line + len(rows))
        if reader.line_num != numbers[-1] or any("\n" in cell for cell in rows[-1]):
            breaks = np.array([sum(cell.count("\n") for cell in row) for row in rows])
            numbers += np.cumsum(breaks) - breaks
            if numbers[-1] + breaks[-1] > reader.line_num:
                raise InputError(
                    f"{path}, line {numbers[-1]}: a quotation mark is never closed. "
                    "Close it or remove it."
                )
            rows = [[cell.replace("\n", " ") for cell in row] for row in rows]
        line = reader.line_num + 1
        yield rows, numbers


def _reader(lines: Iterable[str], separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
