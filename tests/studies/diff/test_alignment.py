"""The step's instant, in captures made from closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from cosim.studies.diff.alignment import NoStepError, align

MODEL_S = np.linspace(-0.02, 0.4, 4201)


def lag(time_s, tau_s=0.02):
    return 1 - np.exp(-np.maximum(time_s, 0) / tau_s)


def ringing(time_s):
    t = np.maximum(time_s, 0)
    return 1 - np.exp(-30 * t) * np.cos(400 * t)


def dip(time_s):
    return lag(time_s, 0.03) - lag(time_s, 0.003)


def find(time_s, values, shape=lag):
    return align(time_s, values[None], MODEL_S, 380 + shape(MODEL_S)[None])


@settings(max_examples=25)
@given(strategies.integers(0, 10_000), strategies.sampled_from([lag, ringing, dip]))
def test_noise_offset_gain_and_rate_leave_the_instant_within_half_a_millisecond(seed, shape):
    rng = np.random.default_rng(seed)
    first_s, gap_s = rng.uniform(-5, 100), rng.choice([5e-5, 2.5e-4, 1e-3])
    step_s = first_s + rng.uniform(0.01, 1)
    time_s = np.arange(first_s, step_s + rng.uniform(0.1, 1), gap_s)
    values = rng.uniform(370, 390) + rng.uniform(0.7, 1.5) * shape(time_s - step_s)
    found = find(time_s, values + rng.normal(0, rng.uniform(0, 0.02), len(time_s)), shape)
    assert found.step_at_s == pytest.approx(step_s, abs=5e-4)
    assert found.rival_s is None


def test_a_slower_plant_is_not_shifted_to_look_faster():
    time_s = np.arange(0, 1, 1e-4)
    noise = np.random.default_rng(0).normal(0, 0.002, len(time_s))
    found = find(time_s, lag(time_s - 0.30003, tau_s=0.08) + noise)
    assert found.step_at_s == pytest.approx(0.30003, abs=3e-4)


def test_ripple_and_hum_are_borne():
    time_s = np.arange(0, 1, 2e-5)
    ripple = 0.1 * np.sin(2e4 * np.pi * time_s + 1) + 0.02 * np.sin(100 * np.pi * time_s)
    assert find(time_s, lag(time_s - 0.4) + ripple).step_at_s == pytest.approx(0.4, abs=1e-3)


def test_the_change_is_preferred_to_its_undoing_and_a_repeat_is_named():
    time_s = np.arange(0, 3, 5e-4)
    found = find(time_s, lag(time_s - 1.5) - lag(time_s - 0.5))
    assert (found.step_at_s, found.rival_s) == (pytest.approx(1.5, abs=1e-4), None)
    found = find(time_s, lag(time_s - 0.5) - lag(time_s - 1.5) + lag(time_s - 2.5))
    assert sorted([found.step_at_s, found.rival_s]) == pytest.approx([0.5, 2.5], abs=1e-3)


@pytest.mark.parametrize("shape", [lag, ringing, dip])
@pytest.mark.parametrize("kind", ["flat", "noise", "hum", "drift", "no lead"])
def test_a_capture_without_the_step_is_refused(kind, shape):
    time_s = np.arange(0, 2, 1e-4)
    values = {
        "flat": 0 * time_s,
        "noise": np.random.default_rng(1).normal(size=len(time_s)),
        "hum": np.sin(100 * np.pi * time_s),
        "drift": time_s,
        "no lead": shape(time_s + 0.005),
    }
    with pytest.raises(NoStepError):
        find(time_s, 380 + values[kind], shape)
