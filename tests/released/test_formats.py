"""Result folders as earlier releases wrote them. Each new format adds its own."""

from pathlib import Path

import pytest

import cosim

FOLDERS = sorted(Path(__file__).parent.glob("format-*/*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_it_opens_whole_and_its_scenario_runs(folder, tmp_path):
    result = cosim.open_result(folder)
    assert set(result.tables) == {path.stem for path in folder.glob("*.csv")}
    assert all(len(table) for table in result.tables.values())
    assert "battery" in cosim.write_report(result, tmp_path / "report.html").read_text("utf-8")
    again = getattr(cosim, result.summary["command"])(result.scenario)
    assert result.summary.keys() - {"files"} <= again.summary.keys()
    assert again.summary["status"] == result.summary["status"]
