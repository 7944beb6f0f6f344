import json
import pickle

import numpy as np
import pandas as pd
import pytest

from cosim.results.result import Check, Result, make_summary

HOLDS, FAILS = Check("a", np.True_, "Fine."), Check("b", np.False_, "Not fine.")


@pytest.mark.parametrize(
    ("checks", "reason", "status"),
    [([HOLDS], None, "passed"), ([HOLDS, FAILS], None, "failed"), ([HOLDS], "Why.", "stopped")],
)
def test_status(checks, reason, status):
    assert make_summary("run", None, checks, reason)["status"] == status


def test_a_summary_is_strict_json():
    values = {1: np.array([1.5, np.nan]), "n": np.int64(3), "far": (np.float32("inf"),)}
    summary = make_summary("run", None, [FAILS], values=values)
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert summary["values"] == {"1": [1.5, None], "n": 3, "far": [None]}
    assert summary["checks"] == [{"name": "b", "passed": False, "detail": "Not fine."}]


def test_tables_are_attributes_and_survive_pickling():
    result = pickle.loads(pickle.dumps(Result({}, {"cycles": pd.DataFrame({"a": [7]})}, None)))
    assert result.cycles["a"].tolist() == [7]
    with pytest.raises(AttributeError, match=r"no table 'waveform'\. It has: cycles"):
        _ = result.waveform
