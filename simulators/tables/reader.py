"""Read the table in a CSV, TSV or workbook file, leaving out its preamble and footer."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from simulators.errors import InputError
from simulators.tables.column import Column
from simulators.tables.delimited import Block, find_separator, split_rows, unwrapped
from simulators.tables.kinds import VALUES, cell_kind, shape_kind
from simulators.tables.layout import OPENING_ROWS, HeaderTest, Row, filled_width, find_layout
from simulators.tables.names import listing, quoted
from simulators.tables.table import Table
from simulators.tables.text import MAX_BYTES, decode, read_bytes
from simulators.tables.workbook import is_workbook, read_sheets

MAX_LINES = 20_000_000
MAX_COLUMNS = 5_000

_MARKUP = re.compile(r'\s*(?:<[?!a-zA-Z]|\{\s*"|\[\s*[{\[])')
_SPLIT_NUMBER = re.compile(r"(?:^|,)\s*-?\d+,\d+(?:\.\d+)?\s*(?:,|$)")
_FOOTER_NOTES = 100


class NoTableError(InputError):
    """The file can be read, but holds no table, or none with the header that was asked for."""


def read_table(
    path: Path,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    is_header: HeaderTest | None = None,
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Read a table of numbers or stamps, with or without a header.

    A caller that knows its header passes `is_header`. The table is then every filled row below
    the first row that passes, footer included.
    """
    content = read_bytes(path, max_bytes=max_bytes)
    if is_workbook(content):
        return _read_workbook(content, path, sheet, is_header)
    if sheet is not None:
        raise InputError(f"{path} is text, not a workbook, and has no sheets. Remove sheet.")
    text = unwrapped(decode(content, path, encoding).rstrip("\n"))
    del content
    if _MARKUP.match(text):
        raise InputError(
            f"{path} is HTML, XML or JSON, not a table. Download it, or save it, as CSV or xlsx."
        )
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"{path} has more than {MAX_LINES:,} lines, which is the limit. "
            "Cut it down to what is needed."
        )
    separator = find_separator(text, OPENING_ROWS, decimal)
    table = _build(str(path), split_rows(text, separator, path), separator, is_header)
    if table is None:
        problem = "has no rows of numbers" if text.strip() else "is empty"
        raise NoTableError(f"{path} {problem}. Check that it is the file you meant.")
    return table


def _read_workbook(
    content: bytes, path: Path, sheet: str | int | None, is_header: HeaderTest | None
) -> Table:
    tables = {}
    for name, rows in read_sheets(content, path, sheet).items():
        block = rows, np.arange(1, len(rows) + 1)
        if table := _build(f"{path}, sheet {quoted(name)}", iter([block]), None, is_header):
            tables[name] = table
    if not tables:
        raise NoTableError(f"{path} has no rows of numbers. Check the file and the sheet.")
    # A cover sheet has a few numbers too, but no header over them or far fewer rows.
    longest = max(map(len, tables.values()))
    names = [
        name for name, table in tables.items() if is_header or len(table) > min(longest / 4, 9)
    ]
    if len(names) > 1:
        raise InputError(
            f"{path} has a table on each of the sheets {listing(map(quoted, names))}. "
            "In a series, set sheet to one of them. Elsewhere, save that sheet on its own."
        )
    return tables[names[0]]


def _build(
    origin: str, blocks: Iterator[Block], separator: str | None, is_header: HeaderTest | None
) -> Table | None:
    rows, lines = next(blocks, ([], np.arange(0)))
    opening = rows[:OPENING_ROWS]
    width = max(map(filled_width, opening), default=0)
    if width > MAX_COLUMNS:
        raise InputError(
            f"{origin} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "A table needs a row for each time or item."
        )
    layout = find_layout(opening, is_header)
    if layout is None:
        return None
    first = layout.first_row
    width = max(map(filled_width, opening[layout.header_row :]))
    named = max(map(filled_width, layout.header), default=width)
    parts: list[list[str]] = [[] for _ in range(width)]
    line_parts = []
    for body, body_lines in chain([(rows[first:], lines[first:])], blocks):
        if set(map(len, body)) != {width} or named < width:
            for row, line in zip(body, body_lines, strict=True):
                _check_width(row, named, separator, f"{origin}, line {line}")
            body = [(row + [""] * width)[:width] for row in body]
        for part, cells in zip(parts, zip(*body, strict=True), strict=False):
            part.append("\n".join(cells))
        line_parts.append(body_lines)
    columns = [
        Column(number, labels, "\n".join(part))
        for number, (labels, part) in enumerate(zip(layout.labels(width), parts, strict=True), 1)
    ]
    preamble = [_note(row) for row in rows[: layout.header_row] if filled_width(row)]
    table = Table(origin, columns, np.concatenate(line_parts), preamble, separator)
    return _trimmed(table, layout.anchor) if len(table) else None


def _check_width(row: Row, named: int, separator: str | None, place: str) -> None:
    """A remark beyond the last column is harmless. A cell that was cut in two is not."""
    if filled_width(row) <= named or not re.search(r"\d", "".join(row[:named])):
        return
    if separator == "," and _SPLIT_NUMBER.search(",".join(row)):
        raise InputError(
            f"{place} has {filled_width(row)} cells under a header of {named}, so a comma may "
            "stand within a number. Put such numbers in quotes, or name every column."
        )
    if separator == " " and cell_kind(row[0]) in VALUES:
        raise InputError(
            f"{place} has {filled_width(row)} cells under a header of {named}, with only spaces "
            "between them. Name every column in one word, or save the file as CSV."
        )


def _trimmed(table: Table, anchor: int | None) -> Table | None:
    """Without blank rows, and with the rows below the last data as notes."""
    is_data = np.zeros(len(table), dtype=bool)
    if anchor is not None:
        for shape, rows in table.columns[anchor].shapes.items():
            is_data[rows] = shape_kind(shape) in VALUES
    end = len(table) if anchor is None else int(np.flatnonzero(is_data)[-1]) + 1
    keep, others = is_data.copy(), np.flatnonzero(~is_data)
    if not len(others):
        return table
    for column in table.columns:
        keep[others] |= np.array([bool(cell) for cell in column.take(others).cells()])
    footer = np.flatnonzero(keep[end:])[:_FOOTER_NOTES] + end
    notes = [_note([column.cell(row) for column in table.columns]) for row in footer]
    if not keep[:end].any():
        return None
    return replace(table.take(np.flatnonzero(keep[:end])), notes=table.notes + notes, whole=None)


def _note(row: Row) -> str:
    return ", ".join(cell.strip() for cell in row if cell.strip())
