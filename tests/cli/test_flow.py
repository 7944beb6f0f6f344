import json


def test_flow_prints_units_and_buses_and_writes_nothing(cosim, tmp_path):
    done = cosim("flow", "paper-12bus", "--at", "18:30")
    summary = json.loads(cosim("flow", "paper-12bus", "--at", 66600, "--json").stdout)
    assert done.exit_code == 0
    assert done.stdout.startswith("PASSED")
    assert f"{summary['voltage_v']['11']:.3f}" in done.stdout
    assert f"{summary['power_kw']['battery']:.3f}" in done.stdout
    assert not list(tmp_path.iterdir())


def test_a_limit_that_is_not_met_exits_1(cosim, tmp_path):
    done = cosim("flow", "--set", "grid.min_v=379", "--out", "out")
    assert done.exit_code == 1
    assert "min_v" in done.stdout
    assert "A limit is not met" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_no_power_flow_exits_3_and_json_says_why(cosim):
    done = cosim("flow", "--set", "loads.load_11.power_kw=500", "--json")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["status"]) == (3, "stopped")
    assert summary["stop_reason"] in done.stderr
