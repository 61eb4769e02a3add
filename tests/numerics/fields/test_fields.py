"""Expansions against closed forms and each other, and conditioning against kriging and GSTools."""

import gstools
import numpy as np
import pytest
from scipy import integrate

from stochfem import InputError
from stochfem.numerics.fields.discretise import discretise, gauss_grid, nodal_modes, variance_lost
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import KERNELS, Kernel


def kernel(name, *lengths):
    return Kernel(name, np.array(lengths, dtype=float))


def uniform_field(correlation, box, mean=0.0, std=1.0, lognormal=False, **options):
    """Return a field with a constant mean and std on a box. The options go to `discretise`."""
    box = np.array(box, dtype=float)
    modes = discretise(correlation, box, **options)
    return RandomField(
        correlation,
        box,
        list(range(len(box))),
        modes,
        lambda p: (np.full(len(p), mean), np.full(len(p), std)),
        lognormal,
    )


BEAM = np.array([[0.0, 3.0]])


def test_closed_form_solves_the_integral_equation():
    modes = discretise(kernel("exponential", 0.5), BEAM, terms=100)
    assert modes.eigenvalues[:5] == pytest.approx([0.8636, 0.5988, 0.3829, 0.2474, 0.1668], abs=5e-5)
    assert 1 - modes.eigenvalues.sum() / 3 == pytest.approx(0.0122, abs=5e-5)
    first = modes.first(6)
    # The point outside the interval checks the extension that conditioning uses.
    for x in (0.0, 1.1, 3.4):
        applied = integrate.quad_vec(
            lambda s, x=x: np.exp(-abs(x - s) / 0.5) * first(np.array([[s]]))[0], 0, 3, points=[1.1]
        )[0]
        assert applied == pytest.approx(first.eigenvalues * first(np.array([[x]]))[0], abs=1e-9)


@pytest.mark.parametrize(("method", "tolerance"), [("kl", 5e-4), ("eole", 1e-2)])
def test_numerical_modes_match_the_closed_form(method, tolerance):
    exact = discretise(kernel("exponential", 0.5), BEAM, terms=8)
    numerical = nodal_modes(kernel("exponential", 0.5), BEAM, 8, method, [400])
    x = np.linspace(0, 3, 50)[:, None]
    assert numerical.eigenvalues == pytest.approx(exact.eigenvalues, rel=tolerance)
    assert np.abs(numerical(x)) == pytest.approx(np.abs(exact(x)), abs=tolerance)


def test_the_foundations_separable_modes_match_the_full_eigenproblem():
    box = np.array([[-60.0, 60], [-30, 0]])
    field = uniform_field(kernel("gaussian", 15, 15), box, terms=38)
    assert field.modes.eigenvalues[:6] == pytest.approx([503.90, 458.26, 391.34, 313.98, 236.86, 207.08], abs=0.006)
    assert field.variance_kept == pytest.approx(0.9927, abs=5e-5)
    assert uniform_field(field.kernel, box, variance=0.99).terms == 36
    assert nodal_modes(field.kernel, box, 38, "kl", [40, 14]).eigenvalues == pytest.approx(
        field.modes.eigenvalues, rel=1e-6
    )


def test_round_off_eigenvalues_are_dropped():
    modes = discretise(kernel("gaussian", 1), np.array([[0.0, 1]]), terms=150)
    assert len(modes.eigenvalues) < 12
    assert np.cumsum(modes.eigenvalues)[:3] == pytest.approx([0.8648, 0.9911, 0.9996], abs=5e-5)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("name", KERNELS)
def test_both_methods_reproduce_the_kernel_and_state_their_loss(name, axes):
    correlation = kernel(name, *[3, 2, 4][:axes])
    box = [[0, 2], [1, 2], [-1, 1]][:axes]
    points, volumes = gauss_grid(np.array(box, dtype=float), [{1: 301, 2: 23, 3: 9}[axes]] * axes)
    fields = [uniform_field(correlation, box, terms=20, method=method) for method in ("kl", "eole")]
    for field in fields:
        modes = field.at(points).modes
        lost = correlation(points, points) - modes @ modes.T
        assert np.linalg.eigvalsh(lost)[0] > -1e-6
        assert volumes @ lost.diagonal() / volumes.sum() == pytest.approx(1 - field.variance_kept, abs=2e-3)
    assert 0.85 < fields[1].variance_kept == pytest.approx(fields[0].variance_kept, abs=0.015)


def test_equal_eigenvalues_get_the_same_modes_whatever_the_round_off():
    square = np.array([[0.0, 1], [0, 1]])
    points = np.random.default_rng(0).random((20, 2))
    here = discretise(kernel("matern32", 0.5, 0.5), square, terms=9)
    assert here.eigenvalues[1] == pytest.approx(here.eigenvalues[2])
    there = discretise(kernel("matern32", 0.35, 0.35), 0.7 * square + 13, terms=9)
    assert there(0.7 * points + 13) == pytest.approx(here(points), abs=1e-7)


def test_a_lognormal_field_has_the_stated_moments():
    field = uniform_field(kernel("gaussian", 1), [[0, 2]], mean=50, std=15, lognormal=True, variance=0.9999)
    values = field.at(np.array([[0.7]]))(np.random.default_rng(0).standard_normal((200_000, field.terms)))
    assert (values.mean(), values.std()) == pytest.approx((50, 15), rel=0.005)


RNG = np.random.default_rng(3)
OBSERVED_POINTS = RNG.uniform(0, 4, (6, 2))
VALUES = RNG.uniform(8, 12, 6)
QUERY_POINTS = RNG.uniform(0, 4, (30, 2))
SQUARE = [[0, 4], [0, 4]]


@pytest.mark.parametrize("lognormal", [False, True])
@pytest.mark.parametrize("method", ["kl", "eole"])
def test_two_terms_are_enough_to_pass_through_the_observations(method, lognormal):
    field = uniform_field(kernel("exponential", 2, 1), SQUARE, 10, 2, lognormal, method=method, terms=2)
    realisations = field.conditioned_on(OBSERVED_POINTS, VALUES, np.zeros(6)).at(OBSERVED_POINTS)(
        RNG.standard_normal((5, 2))
    )
    assert realisations == pytest.approx(np.tile(VALUES, (5, 1)), rel=1e-10)


@pytest.mark.parametrize("error", [0.0, 0.7])
@pytest.mark.parametrize("method", ["kl", "eole"])
def test_conditional_mean_and_covariance_are_krigings(method, error):
    correlation = kernel("gaussian", 2, 1.5)
    field = uniform_field(correlation, SQUARE, 10, 2, method=method, terms=120).conditioned_on(
        OBSERVED_POINTS, VALUES, np.full(6, error)
    )
    gain = (
        4
        * correlation(QUERY_POINTS, OBSERVED_POINTS)
        @ np.linalg.inv(4 * correlation(OBSERVED_POINTS, OBSERVED_POINTS) + error**2 * np.eye(6))
    )
    at = field.at(QUERY_POINTS)
    assert at.offset == pytest.approx(10 + gain @ (VALUES - 10))
    assert at.modes @ at.modes.T == pytest.approx(
        4 * (correlation(QUERY_POINTS, QUERY_POINTS) - gain @ correlation(OBSERVED_POINTS, QUERY_POINTS)), abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("exponential", gstools.Exponential(dim=2, var=4, len_scale=[4, 3])),
        ("gaussian", gstools.Gaussian(dim=2, var=4, len_scale=[4, 3], rescale=1)),
        ("matern32", gstools.Matern(dim=2, var=4, len_scale=[4, 3], nu=1.5, rescale=2**0.5)),
        ("matern52", gstools.Matern(dim=2, var=4, len_scale=[4, 3], nu=2.5, rescale=2**0.5)),
    ],
)
def test_conditioning_agrees_with_gstools(name, model):
    mean, variance = gstools.krige.Simple(model, OBSERVED_POINTS.T, VALUES, mean=10, pseudo_inv=False)(QUERY_POINTS.T)
    field = uniform_field(kernel(name, 4, 3), SQUARE, 10, 2, terms=60).conditioned_on(
        OBSERVED_POINTS, VALUES, np.zeros(6)
    )
    exact, kept = field.variances(QUERY_POINTS)
    assert field.at(QUERY_POINTS).offset == pytest.approx(mean)
    assert 4 * exact == pytest.approx(variance, abs=1e-8)
    assert (kept <= exact + 1e-9).all()
    assert kept == pytest.approx(exact, abs=0.15 if name == "exponential" else 0.004)


@pytest.mark.parametrize("name", ["exponential", "gaussian"])
def test_map_coordinates_give_the_same_field(name):
    def realisation(origin):
        """Return one conditioned realisation, with the site moved to this origin."""
        field = uniform_field(kernel(name, 2, 1), np.array(SQUARE) + origin[:, None], 10, 2, terms=12)
        return field.conditioned_on(OBSERVED_POINTS + origin, VALUES, np.zeros(6)).at(QUERY_POINTS + origin)(
            np.cos(np.arange(12))
        )

    assert realisation(np.array([5e5, 5.7e6])) == pytest.approx(realisation(np.zeros(2)), rel=1e-7)


def test_observations_that_a_smooth_kernel_cannot_meet_are_refused():
    points = np.linspace(0, 1, 30)[:, None]
    with pytest.raises(InputError, match=r"too smooth.*measurement 'error'"):
        uniform_field(kernel("gaussian", 1), [[0, 1]], terms=4).conditioned_on(
            points, RNG.standard_normal(30), np.zeros(30)
        )


@pytest.mark.parametrize("name", ["exponential", "matern32"])
def test_the_estimate_of_lost_variance_is_under_what_the_eigenvalues_lose(name):
    kernel = Kernel(name, np.array([0.7]))
    box = np.array([[0.0, 10.0]])
    lost = 1 - discretise(kernel, box, "kl", 60).eigenvalues.sum() / 10
    assert lost / 2 < variance_lost(kernel, box, 60) < lost


@pytest.mark.parametrize("method", ["kl", "eole"])
@pytest.mark.parametrize("name", ["gaussian", "matern52"])
@pytest.mark.parametrize(("axes", "nodes"), [(2, 20), (3, 8)])
def test_round_off_changes_neither_the_order_nor_the_signs_of_the_smallest_modes(method, name, axes, nodes):
    """A square and a cube have equal eigenvalues, and a long length brings them down to the level of round-off."""
    shares = np.random.default_rng(0).random((50, axes))

    def modes_from(corner):
        """Return the modes at the same relative points of a box that has this lower corner."""
        box = np.column_stack([corner, corner + 10])
        modes = discretise(kernel(name, *[30] * axes), box, method, terms=80, grid=[nodes] * axes)
        return modes(corner + 10 * shares)

    expected = modes_from(np.zeros(axes))
    shifted = modes_from(np.array([0.1, 5.3, 17.7])[:axes])
    assert shifted.shape == expected.shape
    assert (np.linalg.norm(shifted - expected, axis=0) < 0.05 * np.linalg.norm(expected, axis=0)).all()
