import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.optimize import brentq

from cosim.studies.step.metrics import step_metrics

OMEGA = 200.0
STEPS = [(380, 375), (375, 380), (0, 1), (2, -3)]


def second_order(t, zeta):
    damped = OMEGA * np.sqrt(1 - zeta**2)
    decay = np.exp(-zeta * OMEGA * np.maximum(t, 0)) / np.sqrt(1 - zeta**2)
    return np.where(t < 0, 0, 1 - decay * np.sin(damped * t + np.arccos(zeta)))


def closed_form(zeta):
    """Extremum n is at n·π/ω_d and misses the end by the overshoot to the power n."""
    peak_s = np.pi / (OMEGA * np.sqrt(1 - zeta**2))
    overshoot = np.exp(-zeta * OMEGA * peak_s)
    low_s, high_s = (
        brentq(lambda t, x=x: second_order(t, zeta) - x, 0, peak_s) for x in (0.1, 0.9)
    )
    n = int(np.log(0.02) / np.log(overshoot))
    level = 1 - 0.02 * (-1) ** n
    settling_s = brentq(lambda t: second_order(t, zeta) - level, n * peak_s, (n + 1) * peak_s)
    return peak_s, overshoot, high_s - low_s, settling_s


@pytest.mark.parametrize("zeta", [0.1, 0.3, 0.5, 0.7, 0.9])
@pytest.mark.parametrize(("initial", "final"), STEPS)
def test_a_second_order_step_has_its_closed_forms(zeta, initial, final):
    t = np.linspace(-0.01, 1, 2021)  # so coarse that the nearest samples would not do
    found = step_metrics(t, initial + (final - initial) * second_order(t, zeta))
    peak_s, overshoot, rise_s, settling_s = closed_form(zeta)
    assert found.response == "step"
    assert (found.initial, found.final) == pytest.approx((initial, final))
    assert found.overshoot_pct == pytest.approx(100 * overshoot, abs=2e-3)
    assert found.peak_deviation == pytest.approx(abs(final - initial) * (1 + overshoot), rel=2e-5)
    assert found.peak_s == pytest.approx(peak_s, abs=2e-5)
    assert found.rise_s == pytest.approx(rise_s, abs=2e-5)
    assert found.settling_s == pytest.approx(settling_s, abs=3e-5)


@given(
    strategies.floats(1e-3, 10), strategies.floats(-400, 400), strategies.sampled_from([-5, 0.01])
)
def test_a_first_order_step_on_uneven_samples(tau_s, initial, step):
    t = tau_s * np.r_[0, np.geomspace(1e-3, 25, 1500)]
    found = step_metrics(t, initial + step * (1 - np.exp(-t / tau_s)), resolution=1e-9)
    assert found.overshoot_pct == 0
    assert found.rise_s == pytest.approx(tau_s * np.log(9), rel=1e-4)
    assert found.settling_s == pytest.approx(tau_s * np.log(50), rel=1e-4)


def test_a_signal_that_returns_gets_its_peak_and_its_recovery_time():
    t = np.linspace(0, 30, 1501)
    found = step_metrics(t, 380 - 4 * t * np.exp(1 - t))
    assert (found.response, found.overshoot_pct, found.rise_s) == ("recovery", None, None)
    assert found.peak_deviation == pytest.approx(4)
    recovery_s = brentq(lambda t: t * np.exp(1 - t) - 0.02, 1, 30)
    assert found.settling_s == pytest.approx(recovery_s, rel=1e-4)


@pytest.mark.parametrize("target", [None, 1.0])
@pytest.mark.parametrize(
    "shape",
    [
        lambda t: 1 - np.exp(-2 * t),  # cut short
        lambda t: 1 - np.cos(20.5 * np.pi * t),  # ends just as it passes its target
        lambda t: 1 - np.exp(3 * t) * np.cos(60 * t),
        lambda t: t,
    ],
)
def test_a_signal_that_does_not_settle_gets_no_number(shape, target):
    t = np.linspace(0, 1, 2000)
    found = step_metrics(t, shape(t), target=target)
    assert found.response == "unsettled"
    assert (found.settling_s, found.rise_s, found.overshoot_pct) == (None, None, None)


def test_resting_away_from_the_target_is_not_settling():
    t = np.linspace(0, 30, 300)
    assert step_metrics(t, 1 - np.exp(-t), target=1.1).response == "unsettled"


def test_rounding_is_not_a_response():
    t = np.linspace(0, 1, 100)
    found = step_metrics(t, 380 + 1e-7 * np.sin(40 * t), resolution=1e-4)
    assert (found.response, found.settling_s, found.overshoot_pct) == ("still", None, None)


def test_a_jump_is_measured_from_before_it_and_its_corner_is_not_rounded():
    t = np.r_[-1, -1e-6, np.linspace(0, 1, 101)]
    found = step_metrics(t, np.select([t < 0, t < 0.2], [5, 6], 6 + np.exp(-60 * np.abs(t - 0.2))))
    assert (found.initial, found.rise_s) == (5, 0)
    assert found.overshoot_pct == pytest.approx(100, abs=1e-6)


def test_noise_is_neither_overshoot_nor_a_failure_to_settle():
    t = np.linspace(-1, 2, 601)
    clean = 380 - 5 * (1 - np.exp(-np.maximum(t, 0) / 0.05))
    measured = clean + np.random.default_rng(0).normal(0, 0.05, len(t))
    measured[300] = np.nan
    found = step_metrics(t, measured, noisy=True)
    assert (found.response, found.overshoot_pct) == ("step", 0)
    assert found.final == pytest.approx(375, abs=0.02)
    assert found.rise_s == pytest.approx(0.05 * np.log(9), abs=0.015)
    assert found.settling_s == pytest.approx(0.05 * np.log(5 / found.settling_band), abs=0.03)
