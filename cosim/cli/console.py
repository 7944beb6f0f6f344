"""Printing. Answers go to stdout, and all else to stderr. No text is ever read as markup."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

# For consoles that lack a character. Any other comes out as its escape code.
PLAIN_FORMS = {
    "Ω": "ohm",
    "µ": "u",
    "×": "x",
    "±": "+/-",
    "−": "-",
    "–": "-",
    "—": "-",
    "·": "-",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "°": "deg",
    "…": "...",
}
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """`cosim ... | head` closes the pipe early. The exit code must still be the verdict."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())
        self.quiet = True


stdout = _Console(soft_wrap=True, markup=False, emoji=False, highlight=False)
stderr = _Console(soft_wrap=True, markup=False, emoji=False, highlight=False, stderr=True)


def say(text: str = "", style: str = "") -> None:
    stdout.print(_text(text, style))


def say_table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), numbers: int = 0) -> None:
    """Aligned columns, never cut short. The last `numbers` of them are set to the right."""
    lines = [[_as_shown(cell) for cell in line] for line in ([header, *rows] if header else rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for row, line in enumerate(lines):
        cells = []
        for column, (cell, width) in enumerate(zip(line, widths, strict=True)):
            gap = " " * (width - cell_len(cell))
            cells.append(gap + cell if column >= len(widths) - numbers else cell + gap)
        say("  " + "  ".join(cells).rstrip(), "bold" if header and row == 0 else "")


def note(text: str) -> None:
    stderr.print(_text(text))


def warn(text: str) -> None:
    complain(text, "Warning", "yellow")


def complain(text: str, label: str = "Error", colour: str = "red") -> None:
    stderr.print(Text.assemble((f"{label}: ", f"bold {colour}"), _text(text)))


def fit_streams_to_console() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plain-forms")


def _plain_form(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return PLAIN_FORMS.get(character, ascii(character)[1:-1]), error.start + 1


codecs.register_error("plain-forms", _plain_form)


def _as_shown(text: str) -> str:
    """What stdout will make of `text`, which may be longer."""
    return text.encode(stdout.encoding, "plain-forms").decode(stdout.encoding)


def _text(text: str, style: str = "") -> Text:
    return Text(CONTROL.sub(lambda match: ascii(match[0])[1:-1], text), style)
