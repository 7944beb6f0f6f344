"""Read a scenario's series and lay them on the run's time axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from io import StringIO

import numpy as np
import pandas as pd

from simulators.errors import InputError
from simulators.profiles.series import Series
from simulators.profiles.source import SeriesSource
from simulators.tables.text import read_text

_FACTORS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "EUR/MWh": 0.1, "cents/kWh": 1.0, None: 1.0}


@dataclass(frozen=True)
class LoadedSeries:
    series: dict[str, Series]
    start: datetime | None
    warnings: list[str]


def load_series(
    sources: Mapping[str, SeriesSource], start: datetime | None, duration_s: float
) -> LoadedSeries:
    """Read each series, keyed by its dotted scenario key, and cut it to the run."""
    files = {source.file for source in sources.values()}
    frames = {file: pd.read_csv(StringIO(read_text(file)), index_col=0) for file in files}
    stamps = {
        file: pd.to_datetime(frame.index)
        for file, frame in frames.items()
        if frame.index.name != "time_s"
    }
    if start is None and stamps:
        start = max(index[0] for index in stamps.values()).to_pydatetime()
    series = {}
    for key, source in sources.items():
        frame = frames[source.file]
        index = (stamps[source.file] - start).total_seconds() if source.file in stamps else None
        time_s = np.asarray(frame.index if index is None else index, dtype=float)
        if time_s[0] > 0 or 2 * time_s[-1] - time_s[-2] < duration_s:
            raise InputError(f"{key}: {source.file} does not cover the run.")
        column = source.column or frame.columns[0]
        values = frame[column].to_numpy(float) * _FACTORS[source.unit] * source.scale
        default = "hold" if source.quantity == "price" else "linear"
        reading = f'Column "{column}" of {source.file.name}.'
        series[key] = Series(time_s, values, source.interpolation or default, reading)
    return LoadedSeries(series, start, [])
