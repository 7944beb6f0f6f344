"""Habits of single publishers, each of which stands for a kind."""

import pytest

from simulators.errors import InputError


def at_hours(loaded, *hours):
    return [float(loaded.series["x"].at(hour * 3600)) for hour in hours]


def test_periods_under_a_name_in_any_language(read):
    rows = [f"2024/04/0{1 + k // 48},{k % 48 + 1},{k}" for k in range(96)]
    loaded = read(["受渡日,時刻コード,kW", *rows], hours=48)
    assert at_hours(loaded, 0, 0.5, 47.5) == [0, 1, 95]


@pytest.mark.parametrize(
    ("day", "count", "at_six"), [("2024;10;27", 25, 8), ("2024;03;31", 23, 6)], ids=["back", "on"]
)
def test_one_day_of_numbered_hours_with_a_clock_change(read, day, count, at_six):
    rows = [f"{day};{hour};{hour}" for hour in range(1, count + 1)]
    loaded = read(rows, at=f"{day.replace(';', '-')}T06:00", stamp="end")
    assert at_hours(loaded, 0) == [at_six]


def test_clock_times_wrapped_as_formulas(read):
    rows = [f'"=""{hour:02}:00""";="{hour}"' for hour in range(24)]
    assert at_hours(read([" ;Power [kW]", *rows], hours=24), 0, 18) == [0, 18]


def test_clock_times_as_fractions_of_a_day(read):
    rows = [f"45363,{hour / 24:.6f},{hour}" for hour in range(24)]
    loaded = read(["Date,Time,kW", *rows], at="2024-03-12T07:00")
    assert at_hours(loaded, 0) == [7]


def test_a_row_for_each_sensor_under_a_header_of_stamps(read):
    header = "entity,unit," + ",".join(f"2024-03-05T{hour:02}:00:00Z" for hour in range(24))
    rows = [f"{name},Wh," + ",".join(str(k * h) for h in range(24)) for k, name in enumerate("abc")]
    loaded = read([header, *rows], at="2024-03-05T10:00+01:00", where={"entity": "c"})
    assert at_hours(loaded, 0) == [pytest.approx(0.018)]


def test_registers_that_take_turns_are_offered_as_one_series(read):
    rows = ["Time,Register,kW"] + [
        f"2024-03-13 {hour:02}:00,{way} {'day' if 7 <= hour < 22 else 'night'},{sign * hour}"
        for hour in range(24)
        for way, sign in (("Import", 1), ("Export", -1))
    ]
    with pytest.raises(InputError, match=r'where = \{ Register = "Import \*" \}'):
        read(rows)
    assert at_hours(read(rows, hours=24, where={"Register": "Import *"}), 3, 12) == [3, 12]


def test_pv_that_is_blank_at_night(read):
    rows = ["Time,W"] + [f"2024-03-13 {h:02}:00,{500 if 6 < h < 18 else ''}" for h in range(24)]
    with pytest.raises(InputError, match="set missing = 0"):
        read(rows, hours=24, at="2024-03-13")
    loaded = read(rows, hours=24, missing=0)
    assert at_hours(loaded, 3, 6.5, 12) == [0, 0.25, 0.5]
    assert "with 0 where a value is missing" in loaded.series["x"].reading


def test_a_night_says_nothing_of_the_unit(read):
    def day(noon_w):
        return ["Time,W"] + [f"2024-03-13 {h:02}:00,{noon_w if h == 12 else 1}" for h in range(24)]

    assert read(day(3000)).warnings == []
    assert "peaks at 0.003 kW" in read(day(3)).warnings[0]


def test_a_currency_alone_asks_per_what(read):
    rows = ["Time,NO1 Price (EUR)", "2024-03-13 00:00,45", "2024-03-13 01:00,46"]
    with pytest.raises(InputError, match='Set unit to "EUR/MWh" or "EUR/kWh"'):
        read(rows, "price")


def test_local_time_beside_a_named_zone_is_no_rival(read):
    rows = [f"2019-06-01 {hour:02}:00,2019-06-01 {hour + 2:02}:00,{hour}" for hour in range(9)]
    loaded = read(
        ["# Units: time in UTC", "time,local_time,kW", *rows], at="2019-06-01T05:00+02:00"
    )
    assert (at_hours(loaded, 0), loaded.warnings) == ([3], [])
