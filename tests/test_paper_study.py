"""The verdicts of docs/paper.md must follow the figures, whichever way those fall."""

import pandas as pd

from benchmarks import paper


def made_up_study(ade=50.0, ga=50.0, std=0.0, per_unit=-1.0, variant_damping=-0.1):
    cases = []
    for position, grid in enumerate(paper.GRIDS.index):
        for factor in paper.FACTORS:
            case = {"grid": grid, "factor": factor, "seeds": 3, "mean_price": 6, "passed": True}
            case |= {"low_v": 350, "high_v": 390, "mismatch_v": 0}
            case |= {"newest_softest_pct": 90, "newest_kwh": 10}
            for method, cost, kwh in (("fixed", 100, 0), ("ga", ga, 0), ("ade", ade, 40)):
                figures = {"cost": cost + per_unit * position, "std": std, "saving": 100 - cost}
                figures |= {"gap": cost - min(ade, ga), "kwh": kwh}
                figures |= dict.fromkeys(("missed", "inadmissible", "cash", "swing"), 0)
                case |= {f"{method}_{key}": value for key, value in figures.items()}
            cases.append(case)
    boxes = [
        {"grid": "paper-12bus", "variant": variant, "stable": damping > 0, "damping": damping}
        | {"frequency_hz": 1e3, "day_damping": damping, "day_inadmissible": 0}
        for variant, damping in ((None, 0.2), ("odd hardware", variant_damping))
    ]
    searches = pd.DataFrame({"method": ["ga", "ade"], "generation": [30, 10]})
    return paper.Study(pd.DataFrame(cases), searches, pd.DataFrame(boxes), "made up")


def verdicts(page):
    return [line.split(" | ")[1] for line in page.splitlines() if line.startswith("| [")]


def test_each_verdict_turns_with_its_figures():
    one = paper.render(made_up_study())
    other = paper.render(made_up_study(ade=101, ga=120, std=1, per_unit=1, variant_damping=0.1))
    no, yes = "Does not hold", "Holds"
    assert verdicts(one) == [yes, no, yes, yes, no]
    assert verdicts(other) == [no, yes, no, no, "No counterexample found"]
    for words in ("meets every limit all day and is unstable", "no method can lead it"):
        assert words in one
        assert words not in other
    assert "but it cannot" in other
    assert "but it cannot" not in one


def test_battery_energy_is_paid_for_at_the_mean_price():
    """40 kWh at 6 cents over 24 h is 10 cents/h, of the 100 that fixed Rv costs."""
    cases = paper.with_differences(made_up_study(per_unit=0).cases)
    assert set(cases["refilled_saving"]) == {40}


def test_a_missed_target_is_said():
    met = [met for _, _, met in paper.targets(made_up_study(ade=60, std=1).cases)]
    assert met == [False, False, False, True]
