"""A grid's lines from a table."""

from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd

from simulators.tables.text import read_text


def read_line_table(path: Path) -> list[dict[str, Any]]:
    """The rows of a line table, with the keys that a line has in a scenario."""
    frame = pd.read_csv(StringIO(read_text(path)), dtype={"from": str, "to": str})
    return frame.to_dict("records")
