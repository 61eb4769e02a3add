"""Ground motions, the shear building and NARX models."""

import copy
import pickle

import numpy as np
import pytest
from helpers import command, shipped, study_of, uniform
from scipy import integrate, signal, special

import stochfem
from stochfem.analyses.reliability.fragility import fragility
from stochfem.api.fitting import joint_of
from stochfem.api.surrogates import Narx
from stochfem.cli import main
from stochfem.numerics.dynamics.building import Building
from stochfem.numerics.dynamics.ground_motion import Motion, _high_pass
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.narx import fit_histories, trajectory_errors
from stochfem.study.built import BuiltProblem
from stochfem.study.narx import NarxSpec
from stochfem.study.validation import validate

TIMES = 0.01 * np.arange(3001)


def test_the_envelope_has_its_intensity_and_its_times():
    energy = (
        integrate.cumulative_trapezoid(Motion(1.5, 10, 7, 5, 0, 0.3).envelope(TIMES) ** 2, TIMES, initial=0)
        * np.pi
        / 2
        / 9.81
    )
    early, middle, late = np.interp([0.05, 0.45, 0.95], energy / 1.5, TIMES)
    assert (energy[-1], middle, late - early) == pytest.approx((1.5, 7, 10), rel=1e-3)


def test_the_motions_have_their_arias_intensity_on_average():
    motion = Motion(1.5, 10, 7, 6, -0.1, 0.25)
    records = np.array([motion.acceleration(TIMES, np.random.default_rng(seed)) for seed in range(200)])
    assert np.pi / 2 / 9.81 * np.trapezoid(records**2, TIMES).mean() == pytest.approx(1.5, rel=0.04)
    assert not records[:, 0].any()


@pytest.mark.parametrize("frequency_rate", [-2.0, 0.0, 3.0])
def test_the_filter_is_the_plain_double_sum(frequency_rate):
    times = TIMES[:400]
    noise = np.random.default_rng(0).standard_normal(400)
    omega = 2 * np.pi * np.clip(3 + frequency_rate * (times - 2), 0.3, 20)
    since = np.maximum(times[:, None] - times, 0)
    pulses = omega / 0.8 * np.exp(-0.6 * omega * since) * np.sin(0.8 * omega * since)
    expected = (pulses @ noise)[1:] / np.linalg.norm(pulses[1:], axis=1)
    assert Motion(1, 1, 2, 3, frequency_rate, 0.6).filtered_noise(times, noise)[1:] == pytest.approx(expected, abs=2e-3)


def test_the_high_pass_is_scipys():
    numerator, denominator = _high_pass(1.3 * 0.01 / 2)
    expected = signal.bilinear([1, 0, 0], [1, 2.6, 1.3**2], fs=100)
    assert np.r_[numerator, denominator] / denominator[0] == pytest.approx(np.concatenate(expected))


def building(masses, stiffnesses, hardening, damping=0.05):
    """Return a building for one run, with a yield drift of 0.01 and the Bouc-Wen exponent 2."""
    column = np.ones((len(masses), 1))
    return Building(np.c_[masses], np.c_[stiffnesses], 0.01 * column, hardening * column, np.array([damping]), 2)


def test_the_linear_limit_against_the_step_response_and_the_integrators_order():
    times = TIMES[:200]
    omega = 10.0
    zeta = 0.05
    root = np.sqrt(1 - zeta**2)
    exact = (
        np.exp(-zeta * omega * times) * (np.cos(root * omega * times) + zeta / root * np.sin(root * omega * times)) - 1
    ) / 100
    errors = [
        np.abs(building([2.0], [200.0], 1).respond(np.ones((200, 1)), 0.01, n, [(0, 0)])[0, :, 0] - exact).max()
        for n in (1, 2)
    ]
    assert errors[1] < 1e-8
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)


def test_a_yielding_building_against_scipys_integrator():
    m = np.array([2.0, 1.5, 1])
    k = np.array([900.0, 700, 400])
    times = TIMES[:150]
    ground = 9 * np.sin(8 * times)
    stiffness = np.diag(k + np.r_[k[1:], 0]) - np.diag(k[1:], 1) - np.diag(k[1:], -1)
    c = 0.1 * k / np.sqrt(np.linalg.eigvals(stiffness / m[:, None]).real.min())

    def rates(t, state):
        """Return the time derivatives of the floors' displacements and speeds, and of the hysteretic variables."""
        y, speed, z = state.reshape(3, 3)
        u = np.diff(y, prepend=0)
        v = np.diff(speed, prepend=0)
        shear = c * v + k * (0.1 * u + 0.9 * z)
        return np.r_[
            speed,
            np.diff(shear, append=0) / m - np.interp(t, times, ground),
            v - (abs(v) * z * abs(z) + v * z**2) / 2e-4,
        ]

    floors = integrate.solve_ivp(rates, times[[0, -1]], np.zeros(9), t_eval=times, rtol=1e-7, atol=1e-10).y[:3]
    drifts = building(m, k, 0.1).respond(ground[:, None], 0.01, 4, [(0, 0), (0, 1), (0, 2)])[..., 0]
    assert np.abs(drifts).max() > 0.05
    assert drifts == pytest.approx(np.diff(floors, axis=0, prepend=0), abs=3e-5)


def test_a_runs_noise_belongs_to_its_point_and_not_to_its_batch():
    study = shipped("seismic").plain()
    study["model"]["time"] = 2
    problem = BuiltProblem(study_of(study))
    x = np.tile(problem.joint.means, (2, 1))
    both, second = (problem.model.solve(problem.sample(x[k:], np.array([7, 8])[k:]))["u1"] for k in (0, 1))
    assert np.array_equal(both[1], second[0])
    assert not np.allclose(both[0], both[1])


INPUTS = stochfem.Inputs({"p": uniform(0, 1), "idle": uniform(0, 1)})
TERMS = ["y(1)", "y(2)", "y(1)**3", "abs(y(1))*y(2)", [["1", "y(1)"], ["a(0)", "a(1)"]]]


def known_system(x, seed, scale=1.0):
    """Return a white-noise excitation a, and the response y of a known nonlinear recurrence, for each row of x."""
    a = scale * np.random.default_rng(seed).standard_normal((len(x), 300))
    a[:, 0] = 0
    y = np.zeros((len(x), 301))
    p = x[:, 0]
    for t in range(1, 300):
        y[:, t + 1] = (0.9 + 0.2 * p**2) * y[:, t] - 0.5 * y[:, t - 1] - 0.05 * p * y[:, t] ** 3 + 0.3 * a[:, t - 1]
    return {"a": a, "y": y[:, 1:]}


def test_a_known_narx_system_is_recovered_and_divergence_is_marked():
    spec = {"step": 0.1, "excitation": "a", "equations": {"y": TERMS, "s": {"integral": "y"}}, "peaks": {"top": "y"}}
    x = INPUTS.sample(20)
    points = INPUTS.sample(5, "mc")
    structure = validate(NarxSpec, spec).structure()
    narx = fit_histories(
        StandardisedVariables.choose(joint_of(INPUTS), "classical"), x, known_system(x, 0), structure, [0], 2, 1e-12
    )
    assert [term.text for term in narx.structure.equations["y"]] == ["y(1)", "y(2)", "y(1)**3", "(a(1))"]
    exact = known_system(points, 1)
    exact["a"][4] *= 1000
    predicted = narx.predict(points, exact)
    assert trajectory_errors(predicted["y"], exact["y"])[:4].max() < 1e-20
    assert predicted["s"][:4] == pytest.approx(integrate.cumulative_trapezoid(exact["y"], dx=0.1, initial=0)[:4])
    assert predicted["top"][:4] == pytest.approx(np.abs(exact["y"][:4]).max(axis=1))
    assert predicted["diverged"].tolist() == [False] * 4 + [True]
    assert np.isnan(predicted["top"][4])
    unpickled = pickle.loads(pickle.dumps(copy.deepcopy(Narx(narx))))
    assert np.array_equal(unpickled.predict(points, exact)["y"], predicted["y"], equal_nan=True)
    with pytest.raises(AttributeError, match="no chaos"):
        _ = unpickled.coefficients


@pytest.mark.parametrize(
    ("term", "message"),
    [("y(0)", "not yet known"), ("y", "give its lag"), ("y(1.5)", "whole number"), ("q(1)", "not a known")],
)
def test_mistakes_in_terms(term, message):
    with pytest.raises(stochfem.InputError, match=message):
        validate(NarxSpec, {"step": 0.1, "excitation": "a", "equations": {"y": [term]}})


def test_fragility_recovers_a_lognormal_capacity():
    rng = np.random.default_rng(0)
    measure = rng.lognormal(0, 0.6, 20_000)
    curve = fragility("measure", measure, measure > rng.lognormal(np.log(1.5), 0.3, 20_000))
    assert (curve.median, curve.dispersion) == pytest.approx((1.5, 0.3), rel=0.03)
    assert curve.pf == pytest.approx(special.ndtr(np.log(np.array(curve.measure) / 1.5) / 0.3), abs=0.04)


@pytest.mark.slow
def test_the_duffing_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["new", "mine", "--like", "duffing"])
    assert command("run", "mine.yaml", cwd=tmp_path).returncode == 0
    result = stochfem.load("results/mine")
    narx = result.summary["narx"]
    assert narx["trajectory_error"]["y"]["mean"] < 5e-5
    assert narx["diverged"]["validation"] == 0
    assert narx["time_frozen_error"] > 1
    # A slow, small push is carried statically.
    slow = result.surrogate("y").predict([[6.3, 100, 0.03]], {"a": np.linspace(0, 1e-3, 5000)[None]})
    assert slow["y"][0, -1] == pytest.approx(-1e-3 / 6.3**2, rel=0.01)
