"""Upper and lower bounds against Prandtl's footing, the vertical cut and the unconfined compression test."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.limit_analysis.ground import Ground, with_side_groups
from stochfem.numerics.limit_analysis.kinematic import KinematicProgramme
from stochfem.numerics.limit_analysis.problem import CORNERS, GAUSS, Body, NoMechanism, Soil, Unstable
from stochfem.numerics.limit_analysis.static import StaticProgramme
from stochfem.numerics.limit_analysis.strength_reduction import bound_factor_of_safety, factor_of_safety
from stochfem.numerics.limit_analysis.triangles import split_quadrilaterals


def on_side(mesh, name):
    """Return a mask of the boundary edges that belong to a group."""
    return mesh.among(mesh.boundary, mesh.groups[name].facets)


def ground_body(profile, base, cells, footing=(), growth=0.4):
    """Return the body under a profile, on rollers at its sides and fixed at its base. `footing` is a range of x."""
    mesh = Ground(np.array(profile, dtype=float), base, np.reshape(footing, (-1, 2)), growth).mesh(cells)
    is_top = on_side(mesh, "top")
    x = mesh.points[mesh.boundary, 0].mean(axis=1)
    left, right = footing or (0, 0)
    return Body(mesh, np.column_stack([~is_top, on_side(mesh, "bottom")]), is_top & (x > left) & (x < right))


def specimen(has_platen):
    """Return a block of width 1 and height 2 on a smooth base, with its left side as an axis of symmetry."""
    mesh = with_side_groups(split_quadrilaterals(box_mesh(np.linspace(0, 1, 3), np.linspace(0, 2, 3))))
    fixed = np.column_stack([on_side(mesh, "left"), on_side(mesh, "bottom")])
    return Body(mesh, fixed, on_side(mesh, "top") & has_platen, rough=False)


def uniform_soil(body, cohesion, phi=0.0, weight=0.0, surcharge=0.0):
    """Return a soil with the friction angle phi in degrees, and a surcharge on the top beside the footing."""
    ones = np.ones((len(body.areas), 3))
    tractions = np.zeros((len(body.fixed), 2, 2))
    tractions[on_side(body.mesh, "top") & ~body.footing, :, 1] = -surcharge
    return Soil(cohesion * ones, np.tan(np.radians(phi)) * ones, ones[:, :2] * [0, -weight], tractions)


def unconfined_strength(cohesion, tan_phi):
    """Return 2 c tan(45 degrees + phi / 2), the diameter of the Mohr's circle at failure without confinement."""
    return 2 * cohesion * np.tan(np.pi / 4 + np.arctan(tan_phi) / 2)


@pytest.mark.parametrize("phi", [0, 30])
def test_both_bounds_are_exact_in_unconfined_compression(phi):
    """Stress and strain rate are uniform, so any mesh gives the strength of Mohr's circle."""
    body = specimen(has_platen=True)
    soil = uniform_soil(body, 5, phi)
    exact = unconfined_strength(5, np.tan(np.radians(phi)))
    assert StaticProgramme(body).bearing(soil).value == pytest.approx(exact, rel=1e-4)
    assert KinematicProgramme(body, CORNERS).bearing(soil).value == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("guess", [0.1, 1, 20])
def test_strength_reduction_in_unconfined_compression(guess):
    """F solves unconfined_strength(c / F, tan(phi) / F) = q, here by SciPy's root finder."""
    body = specimen(has_platen=False)
    soil = uniform_soil(body, 5, 30, surcharge=8)
    exact = optimize.brentq(lambda factor: unconfined_strength(5 / factor, 3**-0.5 / factor) - 8, 1, 10)
    kinematic = KinematicProgramme(body, CORNERS)
    assert factor_of_safety(kinematic.reserve, soil, guess).value == pytest.approx(exact, rel=2e-4)
    lower = bound_factor_of_safety(StaticProgramme(body).reserve, soil, guess, is_upper=False).value
    upper = bound_factor_of_safety(kinematic.reserve, soil, guess, is_upper=True).value
    assert 0.995 * exact < lower <= exact <= upper < 1.005 * exact


@pytest.mark.parametrize("phi", [0, 20])
def test_the_bounds_enclose_prandtls_bearing_capacity(phi):
    """On weightless soil it is c Nc + q Nq, with Nq = exp(pi tan(phi)) tan^2(45 + phi / 2) and Nc = (Nq - 1) cot(phi).

    Without friction Nc is 2 + pi. Half of the footing is modelled.
    """
    tan_phi = np.tan(np.radians(phi))
    nq = np.exp(np.pi * tan_phi) * np.tan(np.radians(45 + phi / 2)) ** 2
    nc = (nq - 1) / tan_phi if phi else 2 + np.pi
    exact = 10 * nc + 4 * nq
    body = ground_body([[0, 0], [10, 0]], -5, 500, footing=(0, 1), growth=0.2)
    soil = uniform_soil(body, 10, phi, surcharge=4)
    lower = StaticProgramme(body).bearing(soil).value
    upper = KinematicProgramme(body, CORNERS).bearing(soil).value
    assert 0.9 * exact < lower <= exact <= upper < 1.1 * exact
    assert KinematicProgramme(body, GAUSS).bearing(soil).value == pytest.approx(exact, rel=0.04)


def test_the_bounds_enclose_the_stability_number_of_a_vertical_cut():
    """A cut in clay fails at gamma H / c = 3.776, the published reference value that docs/performance.md lists."""
    body = ground_body([[0, 1], [2, 1], [2, 0], [3, 0]], -0.5, 200)
    soil = uniform_soil(body, 1, weight=1)
    lower = bound_factor_of_safety(StaticProgramme(body).reserve, soil, 3.7, is_upper=False).value
    upper = bound_factor_of_safety(KinematicProgramme(body, CORNERS).reserve, soil, 3.7, is_upper=True).value
    assert 0.9 * 3.776 < lower <= 3.776 <= upper < 1.1 * 3.776


def test_the_derivatives_of_the_factor_of_safety_obey_eulers_theorem():
    """F is proportional to c and tan(phi) together, and does not change if c and all the loads grow alike."""
    body = ground_body([[0, 1], [2, 1], [3, 0], [4, 0]], -0.5, 80)
    soil = uniform_soil(body, 3, 20, weight=18, surcharge=2)
    result = factor_of_safety(KinematicProgramme(body, GAUSS).reserve, soil, step=1e-4)
    derivatives = result.derivatives
    from_cohesion = np.vdot(derivatives.cohesion, soil.cohesion)
    from_friction = np.vdot(derivatives.friction, soil.friction)
    from_loads = np.vdot(derivatives.forces, soil.forces) + np.vdot(derivatives.tractions, soil.tractions)
    assert from_cohesion + from_friction == pytest.approx(result.value, rel=1e-3)
    assert from_loads == pytest.approx(-from_cohesion, rel=1e-3)


def test_a_confined_clay_has_no_mechanism():
    """Without friction the flow keeps its volume, so a platen cannot sink into a closed box."""
    body = specimen(has_platen=True)
    body = replace(body, fixed=body.fixed | on_side(body.mesh, "right")[:, None])
    for programme in (StaticProgramme(body), KinematicProgramme(body, CORNERS)):
        with pytest.raises(NoMechanism):
            programme.bearing(uniform_soil(body, 5))


def test_a_footing_behind_a_cut_that_cannot_stand():
    """With gamma H / c = 20 the cut is far beyond its limit of 3.8, whatever the footing does."""
    body = ground_body([[0, 1], [3, 1], [3, 0], [4, 0]], -0.5, 100, footing=(0, 0.5))
    for programme in (StaticProgramme(body), KinematicProgramme(body, CORNERS)):
        with pytest.raises(Unstable):
            programme.bearing(uniform_soil(body, 1, weight=20))


def test_the_moment_on_a_platen_over_two_strengths():
    """Each half of the block carries its own 2 c, which for c = 1 and 3 puts the load B / 8 right of the middle."""
    body = specimen(has_platen=True)
    is_right = body.points(GAUSS)[..., 0] > 0.5
    programme = KinematicProgramme(body, GAUSS)
    result = programme.bearing(uniform_soil(body, np.where(is_right, 3, 1)))
    assert programme.restraint(result) == pytest.approx((0, 1 / 8), abs=1e-3)
