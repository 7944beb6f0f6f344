"""The paper's study on its nine grids, at two prices. Writes docs/paper.md.

Usage: python -m benchmarks.paper [--workers N] [--out FILE]

Every figure and every verdict in the page follows from this run, through paper.md.jinja. Exits 1
if the product misses one of its own targets. A claim of the paper that fails is only a finding.
"""

import argparse
import platform
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

import cosim
from cosim.report.words import listed, number

HERE = Path(__file__).parent
HIGH = 16.5
FACTORS = (1.0, HIGH)
BASE_SEEDS, OTHER_SEEDS = 10, 3
# Each grid with the unit that it adds, and the paper's mean cost with ADE in cents/h.
GRIDS = pd.DataFrame(
    [
        ("paper-12bus", None, 173.0),
        ("paper-12bus-i", "battery", 152.2),
        ("paper-12bus-ii", "utility tie", 144.6),
        ("paper-12bus-iii", "fuel cell", 141.3),
        ("paper-32bus", None, 260.9),
        ("paper-32bus-i", "battery", 228.4),
        ("paper-32bus-ii", "utility tie", 214.2),
        ("paper-32bus-iii", "fuel cell", 206.6),
        ("paper-32bus-iv", "battery", 203.8),
    ],
    columns=["grid", "adds", "paper_ade"],
).set_index("grid")
PAPER_FIXED_AND_GA = {"paper-12bus": (274.0, 232.0), "paper-32bus": (342.2, 293.1)}
PAPER_SAVING_PCT = {"paper-12bus": 36.86, "paper-12bus-i": 40.33, "paper-32bus": 23.75}
# Fixed Rv and the optimum, by a separate implementation's power flow at the 96 quarter-hours.
EXPECTED = {
    ("paper-12bus", 1.0): (39.73, 35.53),
    ("paper-32bus", 1.0): (45.24, 41.22),
    ("paper-12bus", HIGH): (268.4, 178.0),
    ("paper-32bus", HIGH): (321.6, 243.8),
}
# Hardware that none of the paper's limits says anything about, on paper-12bus.
VARIANTS = {
    "47 µF at each bus": {"grid.bus_capacitance_f": 47e-6},
    "4.7 µF at each bus": {"grid.bus_capacitance_f": 4.7e-6},
    "a 1 ms lag in each converter's duty": {
        f"units.{unit}.converter.duty_lag_s": 1e-3 for unit in ("grid", "battery", "fuel_cell")
    },
}
SAME_PCT = 0.1  # two costs nearer than this count as equal
NO_SPREAD = 0.01  # cents/h
ARRIVED = 0.01  # cents/h above the reference, at which a search has found the optimum


@dataclass
class Study:
    cases: pd.DataFrame
    """A row for each grid and price factor."""
    searches: pd.DataFrame
    """A row for each fresh search: its method, and the generation at which it arrived, if any."""
    boxes: pd.DataFrame
    """A row for each grid, and for each variant, with its stability over the box of Rv."""
    footnote: str


def measure_case(grid: str, factor: float, workers: int | None) -> tuple[dict, pd.DataFrame]:
    seeds = BASE_SEEDS if grid in PAPER_FIXED_AND_GA else OTHER_SEEDS
    scenario = cosim.load(grid, {"price.buy.scale": factor})
    result = cosim.compare(scenario, repeats=seeds, workers=workers)
    case: dict[str, Any] = {"grid": grid, "factor": factor, "seeds": seeds}
    for row in result.summary["results"]:
        if row["stop_reason"]:
            raise cosim.SimulationError(f"{grid}, {row['method']}: {row['stop_reason']}")
        figures = {
            "cost": row["cost_cents_per_h"],
            "std": row["std_cents_per_h"],
            "saving": row["saving_pct"],
            "gap": row["gap_pct"],
            "missed": row["missed_cycles"],
            "inadmissible": row["inadmissible_cycles"],
            "cash": row["cash_cents"],
            "kwh": sum(row["energy_drawn_kwh"].values()),
            "swing": row["swing_v"],
        }
        case |= {f"{row['method']}_{key}": value for key, value in figures.items()}
    day, newest = result.cycles_1_ade, scenario.grid.units[-1]
    case |= {
        "mean_price": day["price_buy"].mean(),
        "newest_softest_pct": 100
        * (day[f"rv_ohm.{newest.name}"] > 0.999 * newest.rv_max_ohm).mean(),
        "newest_kwh": 24 * day[f"power_kw.{newest.name}"].mean(),
        "low_v": result.runs["low_v"].min(),
        "high_v": result.runs["high_v"].max(),
        "damping": result.runs["min_damping"].min(),
        "mismatch_v": result.runs["max_mismatch_v"].max(),
        "passed": result.summary["status"] == "passed",
    }
    traces = result.convergence
    arrivals = traces["generation"].where(traces["excess_cents_per_h"] <= ARRIVED)
    return case, arrivals.groupby([traces["method"], traces["time_s"]]).min().reset_index()


def measure_box(grid: str, variant: str | None, workers: int | None) -> dict[str, Any]:
    scenario = cosim.load(grid, VARIANTS[variant] if variant else {})
    sweep = cosim.stability(scenario, workers=workers).summary
    # The static plant, since an unstable averaged one has no steady state to hold to the limits.
    day = cosim.run(cosim.load(scenario, {"plant.kind": "static", "time.cycle_s": 900})).summary
    return {
        "grid": grid,
        "variant": variant,
        "stable": sweep["stable"],
        "damping": sweep["worst"]["damping"],
        "frequency_hz": sweep["worst"]["frequency_hz"],
        "day_damping": day["min_damping"],
        "day_inadmissible": day["inadmissible_cycles"],
    }


def measure(workers: int | None) -> Study:
    began = time.monotonic()
    cases, searches, boxes = [], [], []
    for grid in GRIDS.index:
        print(grid, file=sys.stderr)
        for factor in FACTORS:
            case, arrivals = measure_case(grid, factor, workers)
            cases.append(case)
            searches.append(arrivals)
        boxes.append(measure_box(grid, None, workers))
    boxes += [measure_box("paper-12bus", variant, workers) for variant in VARIANTS]
    print(f"Took {time.monotonic() - began:.0f} s.", file=sys.stderr)
    footnote = f"dc-cosim {cosim.__version__} on Python {platform.python_version()}"
    return Study(pd.DataFrame(cases), pd.concat(searches), pd.DataFrame(boxes), footnote)


def with_differences(cases: pd.DataFrame) -> pd.DataFrame:
    """Each case against fixed Rv, against the GA, and against the grid with one unit fewer."""
    cases = cases.join(GRIDS, on="grid")
    before = cases.groupby("factor")[["ade_cost", "paper_ade"]].shift()
    before[cases["adds"].isna()] = float("nan")
    refill = (cases["ade_kwh"] - cases["fixed_kwh"]) * cases["mean_price"] / 24
    return cases.assign(
        refilled_saving=cases["ade_saving"] - 100 * refill / cases["fixed_cost"],
        lead=100 * (1 - cases["ade_cost"] / cases["ga_cost"]),
        step=cases["ade_cost"] - before["ade_cost"],
        step_pct=100 * (cases["ade_cost"] / before["ade_cost"] - 1),
        paper_step_pct=100 * (cases["paper_ade"] / before["paper_ade"] - 1),
    )


def targets(cases: pd.DataFrame) -> list[tuple[str, str, bool]]:
    """The product's own: each in words, the worst figure measured, and whether it is met."""
    base = cases.set_index(["grid", "factor"]).loc[list(EXPECTED)]
    off_pct = 100 * (base[["fixed_cost", "ade_cost"]] / np.array([*EXPECTED.values()]) - 1).abs()
    off, spread, gap = off_pct.max().max(), base["ade_std"].max(), cases["ade_gap"].abs().max()
    return [
        (
            f"The base grids' costs are within {SAME_PCT} % of a separate implementation's",
            f"{off:.3f} %",
            off < SAME_PCT,
        ),
        (
            f"On the base grids, ADE's standard deviation over {BASE_SEEDS} seeds is under "
            f"{NO_SPREAD} cents/h",
            f"{spread:.1e} cents/h",
            spread < NO_SPREAD,
        ),
        (
            f"On every grid, each seed of ADE is within {SAME_PCT} % of the reference optimum",
            f"{gap:.1e} %",
            gap < SAME_PCT and not cases["ade_missed"].any(),
        ),
        (
            "Every run passes its four checks",
            f"{cases['passed'].sum()} of {len(cases)} cases",
            cases["passed"].all(),
        ),
    ]


def verdict(holds: pd.Series) -> str:
    if holds.all():
        return "Holds"
    return f"Holds in {holds.sum()} of {len(holds)} cases" if holds.any() else "Does not hold"


def span(values: pd.Series, decimals: int = 1) -> str:
    ends = dict.fromkeys(number(end, "", decimals) for end in (values.min(), values.max()))
    return " to ".join(ends)


def render(study: Study) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "n": lambda value, decimals=1: number(value, "", decimals),
        "signed": lambda value: f"{value:+z,.1f}",
        "span": span,
        "verdict": verdict,
        "listed": lambda names: listed(list(dict.fromkeys(names))),
    }
    constants = {name: value for name, value in globals().items() if name.isupper()}
    cases = with_differences(study.cases)
    values = vars(study) | {"cases": cases, "targets": targets(cases)}
    return environment.get_template("paper.md.jinja").render(constants | values)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, help="default: one for each core")
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "paper.md")
    arguments = parser.parse_args()
    study = measure(arguments.workers)
    arguments.out.write_text(render(study), encoding="utf-8")
    outcomes = targets(study.cases)
    for target, measured, met in outcomes:
        print(f"{'met' if met else 'MISSED':6}  {target}: {measured}")
    return 0 if all(met for _, _, met in outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
