import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cosim.results.folder import ResultFolder
from cosim.results.reading import open_result
from cosim.results.result import Result, make_summary
from cosim.scenario.loading import load
from simulators.errors import InputError


def save(path, table="cycles", value=1.5, scenario=None):
    result = Result(make_summary("run", scenario, []), {table: pd.DataFrame({"a": [value]})}, None)
    return ResultFolder(path, "run", scenario).save(result)


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def test_a_saved_result_reads_back(tmp_path):
    saved = save(tmp_path / "deep" / "out", scenario=load("paper-12bus"))
    opened = open_result(saved.folder)
    assert opened.summary == saved.summary
    assert opened.cycles["a"].tolist() == [1.5]
    assert list(opened.scenario.units) == ["grid", "battery", "fuel_cell"]


def test_default_folders_never_collide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {save(None).folder for _ in range(3)}
    assert len(folders) == 3
    assert {folder.parent for folder in folders} == {Path("results")}


def test_an_earlier_result_is_replaced_whole(tmp_path):
    save(tmp_path, "waveform", scenario=load("paper-12bus"))
    (tmp_path / "report.html").write_text("the earlier verdict")
    (tmp_path / ".DS_Store").write_text("")
    save(tmp_path)
    assert set(contents(tmp_path)) == {"summary.json", "cycles.csv", ".DS_Store"}


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["notes.txt", "data/mine.csv", "scenario.toml", "summary.json"])
def test_a_folder_with_other_files_is_refused_untouched(tmp_path, name, earlier):
    if earlier:
        save(tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"mine": 1}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not part of a result"):
        ResultFolder(tmp_path, "run", None)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("out", ["file", "file/below", "x" * 300])
def test_an_impossible_place_is_refused(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        ResultFolder(tmp_path / out, "run", None)


def test_a_summary_cannot_name_files_outside_for_deletion(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    summary = save(tmp_path / "out").summary
    summary["files"].append("../mine.txt")
    (tmp_path / "out/summary.json").write_text(json.dumps(summary))
    save(tmp_path / "out")
    assert (tmp_path / "mine.txt").read_text() == "mine"


def test_a_folders_own_scenario_can_be_run_into_it(tmp_path):
    save(tmp_path, scenario=load("paper-12bus"))
    before = {name: data for name, data in contents(tmp_path).items() if name.startswith("data/")}
    save(tmp_path, scenario=load(tmp_path / "scenario.toml"))
    assert before
    assert before.items() <= contents(tmp_path).items()
    assert open_result(tmp_path).scenario is not None


def test_a_killed_run_opens_as_stopped_with_its_whole_rows(tmp_path):
    folder = ResultFolder(tmp_path, "run", None)
    assert open_result(folder.path).summary["status"] == "stopped"
    with closing(folder.open_table("cycles", ["time_s", "low_v"])) as table:
        table.append(np.array([[0, 361.5], [3.6, 362.5]]))
    with (tmp_path / "cycles.csv").open("a") as file:
        file.write("7.2,36")
    result = open_result(tmp_path)
    assert result.summary["cycles"] == 2
    assert result.cycles["low_v"].tolist() == [361.5, 362.5]


def test_a_result_opens_without_its_scenarios_data(tmp_path):
    save(tmp_path, scenario=load("paper-12bus"))
    next((tmp_path / "data").iterdir()).unlink()
    result = open_result(tmp_path)
    assert result.scenario is None
    assert result.cycles["a"].tolist() == [1.5]


def test_an_open_result_never_shows_the_table_of_its_successor(tmp_path):
    save(tmp_path, value=1.5)
    first = open_result(tmp_path)
    save(tmp_path, value=2.5)
    with pytest.raises(InputError, match="replaced since"):
        _ = first.cycles


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "has no summary.json"),
        ('{"format": 2}', "format 2.*Upgrade"),
        ('{"format": 1', "damaged"),
        ("[]", "not the summary of a result"),
    ],
)
def test_what_is_not_a_result_says_why(tmp_path, text, message):
    if text:
        (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match=message):
        open_result(tmp_path)
