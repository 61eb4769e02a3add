"""Both factorisations, against SciPy's sparse solver."""

import numpy as np
import pytest
from scipy import sparse, spatial

from stochfem.core.errors import RunFailed
from stochfem.numerics.fem import system
from stochfem.numerics.fem.system import AffineSystem, Contributions


def springs(seed):
    """Two bodies of triangles and bars on scattered points, each element a sum of two positive matrices."""
    rng = np.random.default_rng(seed)
    points = rng.random((900, 2)) ** [3, 1]
    points[450:, 0] += 2
    triangles = np.vstack([spatial.Delaunay(points[i : i + 450]).simplices + i for i in (0, 450)])
    parts = []
    for dofs in (triangles, triangles[::7, :2]):
        roots = rng.standard_normal((len(dofs), 2, dofs.shape[1], dofs.shape[1]))
        parts.append((dofs, roots @ roots.swapaxes(2, 3)))
    return points, parts, rng.random(900) < 0.1, rng


def built(points, parts, fixed):
    upper = [Contributions(dofs, full[..., *np.triu_indices(dofs.shape[1])]) for dofs, full in parts]
    return AffineSystem(upper, fixed, points)


def assembled(parts, values):
    matrix = sparse.csc_array((900, 900))
    for (dofs, full), part_values in zip(parts, np.split(values, [2 * len(parts[0][0])]), strict=True):
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        entries = np.einsum("ek,ekij->eij", part_values.reshape(-1, 2), full)
        matrix += sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(900, 900))
    return matrix


@pytest.fixture(params=[900, 0], ids=["band", "supernodes"], autouse=True)
def _factorisation(request, monkeypatch):
    monkeypatch.setattr(system, "WIDEST_BAND", request.param)


@pytest.mark.parametrize("seed", range(4))
def test_solutions_and_derivatives_are_scipys(seed):
    points, parts, fixed, rng = springs(seed)
    ours = built(points, parts, fixed)
    count = 2 * sum(len(dofs) for dofs, _ in parts)
    for _ in range(2):
        values = np.exp(2 * rng.standard_normal(count))
        loads = rng.standard_normal((2, 900))
        expected = np.zeros((2, 900))
        expected[:, ~fixed] = sparse.linalg.spsolve(assembled(parts, values)[~fixed][:, ~fixed], loads.T[~fixed]).T
        solutions = np.array([ours.solve(values, loads[0]), ours.solve_again(loads[1])])
        assert solutions == pytest.approx(expected, abs=1e-10)
    assert ours.material_derivatives(*solutions) @ values == pytest.approx(
        solutions[0] @ assembled(parts, values) @ solutions[1]
    )


def test_an_unknown_without_stiffness_fails_its_run_alone():
    points, parts, fixed, _ = springs(0)
    ours = built(points, parts, fixed)
    loose = np.flatnonzero(~fixed)[200]
    values = np.concatenate([(dofs != loose).all(axis=1).repeat(2) * 1.0 for dofs, _ in parts])
    with pytest.raises(RunFailed, match="singular"):
        ours.solve(values, np.ones(900))
    assert np.isfinite(ours.solve(values + 1, np.ones(900))).all()
