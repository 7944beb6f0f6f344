"""The interval that each row covers, on a time axis that runs evenly through clock changes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from simulators.errors import InputError
from simulators.profiles import zones
from simulators.profiles.spacing import is_regular, row_lengths
from simulators.profiles.wall_times import Calendar, WallTimes
from simulators.tables.column import Column, Floats, Rows, constant
from simulators.tables.stamps import DAY_S, HOUR_S, midnights
from simulators.tables.table import Table

TOLERANCE_S = 1e-5
"""Seconds from 1970 are exact to a fraction of a microsecond."""

_FOLLOWS_CHANGE = "with no zone, following its clock change"


@dataclass(frozen=True, eq=False)
class Axis:
    """The rows that have a time, sorted by it. Times may repeat."""

    calendar: Calendar
    rows: Rows
    begin_s: Floats
    length_s: Floats
    offset_s: Floats
    """Add it to a time for the file's own clock."""
    skipped: Rows
    """Rows stamped within the hour that the clocks skip."""
    ends: bool
    zone: tzinfo | None = None
    """The rule by which the file's clock changes."""
    is_absolute: bool = False
    """The times are UTC. Otherwise they only compare with other wall clocks."""
    zone_remark: str = ""
    fitting_zone: str | None = None
    """For times with no zone: one that would explain their repeats and gaps."""

    @cached_property
    def faults(self) -> int:
        """Gaps and repeats. Of two readings, the one with fewer is right."""
        steps = np.diff(self.begin_s)
        steps /= self.length_s[:-1]
        return int(np.count_nonzero((steps < 0.5) | (steps > 1.5)))

    def wall_s(self, time_s: float) -> float:
        row = max(int(np.searchsorted(self.begin_s, time_s + TOLERANCE_S)) - 1, 0)
        return time_s + self.offset_s[row]

    def from_wall(self, wall_s: float) -> float:
        """The first time at which the file's clock shows this."""
        if self.zone:
            offset_s = zones.offset_at(self.zone, wall_s)
            if offset_s < zones.offset_at(self.zone, wall_s, fold=1):
                raise InputError(
                    f"the start, {zones.EPOCH + timedelta(seconds=wall_s):%Y-%m-%d %H:%M}, is "
                    "in the hour that the clocks skip. Start before or after it."
                )
            return wall_s - offset_s
        if not np.ptp(self.offset_s):
            return wall_s - self.offset_s[0]
        walls = np.maximum.accumulate(self.begin_s + self.offset_s)
        latest = max(int(np.searchsorted(walls, wall_s, "right")) - 1, 0)
        row = np.searchsorted(walls, walls[latest])
        return wall_s - self.offset_s[row]

    def show(self, time_s: float) -> str:
        """A time as the file's own clock shows it."""
        if self.calendar == "elapsed":
            return f"{time_s:,.10g} s"
        wall_s = round(self.wall_s(time_s))
        seconds = f":{wall_s % 60:02d}" if wall_s % 60 else ""
        if self.calendar == "clock":
            return f"{wall_s // 3600:02d}:{wall_s // 60 % 60:02d}{seconds}"
        pattern = "%Y-%m-%d %H:%M" if self.calendar == "dated" else "%d %B %H:%M"
        return f"{zones.EPOCH + timedelta(seconds=wall_s):{pattern}}{seconds}"


def build_axis(
    table: Table,
    columns: list[Column],
    times: WallTimes,
    timezone: str | None,
    step_s: float | None,
) -> Axis:
    """Apply the stamps' own offsets, else the `timezone` key, else a zone that the file names."""
    given = zones.named_zone(timezone) if timezone else None
    if times.calendar != "dated":
        axis = _laid_out(_wrapped(times), np.zeros(len(table)), step_s)
        is_open = times.calendar == "clock" and times.length_s is None and not step_s
        return _to_midnight(axis) if is_open else axis
    named = zone_in_header(table, columns)
    offset_s = times.offset_s if times.offset_s is not None or given else _label_offsets(times)
    if offset_s is None and zones.is_utc(named):
        offset_s = np.zeros(len(table))
    if offset_s is not None:
        if np.isnan(offset_s[~np.isnan(times.seconds)]).any():
            offset_s = _completed(table, times, offset_s, given or named)
        remark = "with offsets" if np.nanmax(np.abs(offset_s)) else "in UTC"
        axis = replace(_laid_out(times, offset_s, step_s), is_absolute=True, zone_remark=remark)
        return _shown_in(axis, given) if given else axis
    if zone := given or named:
        return replace(_in_zone(times, zone, step_s), is_absolute=True, zone_remark=f"in {zone}")
    return _floating(times, step_s)


def zone_in_header(table: Table, columns: list[Column]) -> tzinfo | None:
    """From a time column's name, or from a note such as `time in UTC` or `Time zone: CET`."""
    names = [column.name for column in columns if column.name]
    subject = "|".join([*(rf"{re.escape(name)} in" for name in names), r"time ?zone[:,= ]"])
    notes = (re.search(rf"(?i)(?<![\w ]\w)\b(?:{subject})([^,;]*)", note) for note in table.notes)
    texts = [*names, *(note[1] for note in notes if note)]
    return next(filter(None, map(zones.zone_in_name, texts)), None)


def _label_offsets(times: WallTimes) -> Floats | None:
    """Offsets, if every row names its zone."""
    if not times.labels:
        return None
    offset_s = np.full(len(times.seconds), np.nan)
    for label, rows in times.labels.items():
        offset_s[rows] = zones.label_offset_s(label)
    return None if np.isnan(offset_s[~np.isnan(times.seconds)]).any() else offset_s


def _completed(table: Table, times: WallTimes, offset_s: Floats, zone: tzinfo | None) -> Floats:
    lacking = np.isnan(offset_s) & ~np.isnan(times.seconds)
    if zone is None:
        raise InputError(
            f"{table.place(int(lacking.argmax()))}: this stamp has no offset, though others have "
            "one. Set timezone to its zone."
        )
    return np.where(lacking, zones.zone_offsets(zone, times.seconds, times.labels), offset_s)


def _shown_in(axis: Axis, zone: tzinfo) -> Axis:
    """The same instants, with the clock of another zone."""
    hours, index = np.unique(axis.begin_s // (HOUR_S / 2), return_inverse=True)
    offsets = np.array([zones.offset_of_instant(zone, hour * HOUR_S / 2) for hour in hours])
    return replace(axis, offset_s=offsets[index], zone=zone)


def _floating(times: WallTimes, step_s: float | None) -> Axis:
    """Times with no zone. A flag, or a day with periods to spare, shows how its clocks change."""
    axis = _laid_out(times, constant(0.0, len(times.seconds)), step_s)
    axis = replace(axis, zone_remark="with no zone")
    if not axis.faults and times.midnight_s is not None and times.length_s is not None:
        return _with_last_day_whole(axis, times, step_s)
    if not 0 < axis.faults < len(axis.rows) / 3:
        return axis
    uneven = np.flatnonzero(np.abs(np.diff(axis.begin_s) - axis.length_s[:-1]) > TOLERANCE_S)
    best, best_name = axis, None
    for name in zones.rules_changing_near(axis.begin_s[uneven]):
        ruled = _in_zone(times, ZoneInfo(name), step_s)
        if ruled.faults + len(ruled.skipped) < best.faults + len(best.skipped):
            best, best_name = ruled, name
        if not best.faults + len(best.skipped):
            break
    if best_name and (times.labels or (times.midnight_s is not None and not best.faults)):
        return replace(best, zone_remark=_FOLLOWS_CHANGE)
    return replace(axis, fitting_zone=best_name)


def _with_last_day_whole(axis: Axis, times: WallTimes, step_s: float | None) -> Axis:
    """A last day of 23 or 25 numbered hours has no next day to clash with, and so no fault."""
    end_s = axis.begin_s[-1] + axis.length_s[-1]
    if end_s % DAY_S in (HOUR_S, DAY_S - HOUR_S):
        for name in zones.rules_changing_near(axis.begin_s[-1:]):
            ruled = _in_zone(times, ZoneInfo(name), step_s)
            is_whole = not ruled.wall_s(ruled.begin_s[-1] + ruled.length_s[-1]) % DAY_S
            if is_whole and not ruled.faults + len(ruled.skipped):
                return replace(ruled, zone_remark=_FOLLOWS_CHANGE)
    return axis


def _in_zone(times: WallTimes, zone: tzinfo, step_s: float | None) -> Axis:
    readings = list(_readings_in_zone(times, zone, step_s))
    if len(readings) > 1:
        readings.sort(key=lambda axis: axis.faults + len(axis.skipped))
    return replace(readings[0], zone=zone)


def _readings_in_zone(times: WallTimes, zone: tzinfo, step_s: float | None) -> Iterator[Axis]:
    """Publishers differ in how they stamp the rows next to a clock change."""
    yield _laid_out(times, zones.zone_offsets(zone, times.seconds, times.labels), step_s)
    if times.ends:  # by the clock that ran during the interval: hour ending 02:00 comes twice
        yield _laid_out(times, zones.zone_offsets(zone, times.seconds - 1e-3, times.labels), step_s)
    if times.midnight_s is not None:  # counted on from midnight, to 23 or 25 hours
        yield _shown_in(
            _laid_out(times, zones.zone_offsets(zone, times.midnight_s, {}), step_s), zone
        )


def _laid_out(times: WallTimes, offset_s: Floats, step_s: float | None) -> Axis:
    seconds = times.seconds - offset_s if offset_s.any() else times.seconds
    rows, row_offset_s = np.arange(len(seconds)), offset_s
    if not (seconds[1:] >= seconds[:-1]).all() or np.isnan(seconds[0]):
        rows = np.argsort(seconds, kind="stable")[: np.count_nonzero(~np.isnan(seconds))]
        seconds, row_offset_s = seconds[rows], offset_s[rows]
    typed = times.calendar in ("clock", "elapsed")
    length_s = row_lengths(seconds, step_s, ends=times.ends, typed=typed)
    if times.length_s is not None and not step_s:
        # A stated length spans a clock change wrongly, and then reaches beyond the next row.
        following = np.append(seconds, np.inf)[np.searchsorted(seconds, seconds, "right")]
        stated = np.minimum(times.length_s[rows], following - seconds)
        length_s = np.where(np.isnan(stated), length_s, stated)
    return Axis(
        times.calendar,
        rows,
        seconds - length_s if times.ends else seconds,
        length_s,
        row_offset_s,
        np.flatnonzero(np.isnan(offset_s) & ~np.isnan(times.seconds)),
        times.ends,
    )


def _wrapped(times: WallTimes) -> WallTimes:
    """In a typical day or year, the interval that ends at the very start is the last one."""
    if not times.ends or times.calendar == "elapsed":
        return times
    opening_s, closing_s = 0.0, DAY_S
    if times.calendar == "yearless":
        year = (zones.EPOCH + timedelta(seconds=np.nanmin(times.seconds))).year
        opening_s, closing_s = midnights([year, year + 1], 1, 1)
    moved_s = np.nan if (times.seconds == closing_s).any() else closing_s
    return replace(times, seconds=np.where(times.seconds == opening_s, moved_s, times.seconds))


def _to_midnight(axis: Axis) -> Axis:
    """In an uneven list of clock times, such as a tariff, the last one holds until midnight."""
    steps = np.diff(np.unique(axis.begin_s))
    if axis.ends or not len(steps) or axis.begin_s[-1] >= DAY_S:
        return axis
    if is_regular(steps, typed=True):
        return axis
    last_s = max(axis.length_s[-1], DAY_S - axis.begin_s[-1])
    return replace(axis, length_s=np.append(axis.length_s[:-1], last_s))
