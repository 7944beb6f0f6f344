"""One column of a table, as the text that the file holds.

A long column has few shapes: with every digit written as 0, a year of stamps may all be
`0000-00-00 00:00`. Each shape is understood once, and numpy then takes the digits of all its rows
by position. So any mix of spellings reads about as fast as a clean file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]
Floats = NDArray[np.float64]

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_FILLED_CELL = re.compile(r"^[^\n]*\S[^\n]*$", re.MULTILINE)
_BLOCK = 1 << 20


def shape_of(cell: str) -> str:
    return cell.encode().translate(_ZEROS).decode()


def split_lines(text: str) -> Iterator[list[str]]:
    """The lines of a text, a block at a time, so that they are never all in memory."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield text[start:end].split("\n")
        start = end + 1
    yield text[start:].split("\n")


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """Its place in the file, from 1."""
    labels: tuple[str, ...]
    """Its cells in the header rows: none, a name, or a name and a unit."""
    text: str
    """Its cells, one to a line."""

    @property
    def name(self) -> str:
        return " ".join(self.labels)

    @property
    def title(self) -> str:
        """How a message refers to it."""
        return f'column "{self.name}"' if self.name else f"column {self.number}"

    def cells(self) -> list[str]:
        return [cell.strip() for cell in self.text.split("\n")]

    def cell(self, row: int) -> str:
        return self.text[self._starts[row] : self._starts[row + 1] - 1].strip()

    def __len__(self) -> int:
        return len(self._starts) - 1

    def take(self, rows: Rows) -> "Column":
        if len(rows) and (np.diff(rows) == 1).all():
            text = self.text[self._starts[rows[0]] : self._starts[rows[-1] + 1] - 1]
        else:
            begins, ends = self._starts[rows].tolist(), (self._starts[rows + 1] - 1).tolist()
            text = "\n".join([self.text[a:b] for a, b in zip(begins, ends, strict=True)])
        return Column(self.number, self.labels, text)

    @cached_property
    def sample(self) -> list[str]:
        """Some filled cells from the start, the middle and the last part."""
        places = (0, len(self.text) // 2, len(self.text) * 9 // 10)
        found = {
            match.start(): match.group().strip()
            for place in places
            for match in islice(_FILLED_CELL.finditer(self.text, place), 12)
        }
        return list(found.values())

    @cached_property
    def distinct(self) -> tuple[list[str], Rows]:
        """The different cells in order of appearance, and which of them each row holds."""
        return _factorise(self.text)

    @cached_property
    def shapes(self) -> dict[str, Rows]:
        """The rows of each shape."""
        text = shape_of(self.text)
        first = text.partition("\n")[0]
        if len(text) + 1 == len(self) * (len(first) + 1) and text.count(first) == len(self):
            return {first: np.arange(len(self))}
        shapes, codes = _factorise(text)
        rows = np.argsort(codes.astype(np.min_scalar_type(len(shapes))), kind="stable")
        return dict(zip(shapes, np.split(rows, np.cumsum(np.bincount(codes))[:-1]), strict=True))

    def characters(self, rows: Rows, positions: Sequence[int]) -> NDArray[np.uint8]:
        """The ASCII codes at these positions within the cells, a row for each cell."""
        starts = self._starts[rows]
        return np.stack([self._ascii[position:].take(starts) for position in positions], axis=1)

    def integers(self, rows: Rows, span: tuple[int, int]) -> NDArray[np.int32]:
        """The number that up to nine digits spell, in cells of one shape."""
        starts = self._starts[rows]
        value = np.zeros(len(rows), dtype=np.int32)
        for position in range(*span):
            value *= 10
            value += self._ascii[position:].take(starts) - ord("0")
        return value

    @cached_property
    def _ascii(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.text.encode("ascii", "replace"), dtype=np.uint8)

    @cached_property
    def _starts(self) -> Rows:
        breaks = np.flatnonzero(self._ascii == ord("\n"))
        return np.concatenate([[0], breaks + 1, [len(self.text) + 1]])


def _factorise(text: str) -> tuple[list[str], Rows]:
    codes: dict[str, int] = defaultdict(count().__next__)
    blocks = [np.fromiter(map(codes.__getitem__, cells), np.intp) for cells in split_lines(text)]
    return list(codes), np.concatenate(blocks)
