"""The equations of solid meshes, against scikit-fem's assembly and SciPy's sparse solver."""

from functools import cache

import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad

from stochfem.core.errors import RunFailed
from stochfem.numerics.fem import iterative_system
from stochfem.numerics.fem.element_products import ConductionElements, ElasticElements
from stochfem.numerics.fem.frontal_work import grid_work
from stochfem.numerics.fem.iterative_system import FEWEST_PIVOTS, IterativeSystem, Material
from stochfem.numerics.fem.system import ElementMatrices

CELLS = {
    "tetra10": (skfem.MeshTet, skfem.ElementTetP2(), 2),
    "hexahedron": (skfem.MeshHex, skfem.ElementHex1(), 3),
    "hexahedron27": (skfem.MeshHex, skfem.ElementHex2(), 5),
}


class Box:
    """A box that is fixed at x = 0."""

    def __init__(self, cell="hexahedron", counts=(6, 5, 4), lengths=(1, 1, 1), kind=ElasticElements):
        mesh_type, element, order = CELLS[cell]
        mesh = mesh_type.init_tensor(*(np.linspace(0, size, n + 1) for size, n in zip(lengths, counts, strict=True)))
        self.basis = skfem.Basis(mesh, element, intorder=order)
        gradients = np.array([shape.grad for (shape,) in self.basis.basis]).transpose(2, 3, 1, 0)
        self.elements = kind(self.basis.element_dofs.T, self.basis.dx, gradients)
        self.points = self.basis.doflocs.T
        self.x = np.array(self.basis.global_coordinates()) / np.reshape(lengths, (3, 1, 1))
        self.fixed = np.repeat(self.points[:, 0] == 0, self.elements.unknowns_per_node)
        self.load = np.random.default_rng(0).random(len(self.fixed))

    def system(self, means=None, steps=100, tolerance=1e-10):
        system = IterativeSystem([self.elements], self.fixed, self.points, tolerance)
        system.set_means(means if means is None or isinstance(means, Material) else Material(means.ravel()))
        system.steps_per_factorisation = steps
        return system

    def field(self, sigma, seed=0):
        waves = 4 * np.random.default_rng(seed).standard_normal((8, 3))
        return np.exp(sigma / 2 * np.cos(np.tensordot(waves, self.x, 1) + waves[:, :1, None]).sum(axis=0))[..., None]

    def uniform(self, *values):
        return np.ones((*self.basis.dx.shape, 1)) * values

    def assembled(self, values):
        if isinstance(self.elements, ConductionElements):
            tensor = np.moveaxis(values[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]], (2, 3), (0, 1))
            return skfem.BilinearForm(lambda u, v, _: dot(mul(tensor, grad(u)), grad(v))).assemble(self.basis)
        lam, mu = np.moveaxis(values, 2, 0)
        form = skfem.BilinearForm(lambda u, v, _: lam * div(u) * div(v) + 2 * mu * ddot(sym_grad(u), sym_grad(v)))
        return form.assemble(self.basis.with_element(skfem.ElementVector(self.basis.elem)))

    def reference(self, values, load):
        return skfem.solve(*skfem.condense(self.assembled(values), load, D=np.flatnonzero(self.fixed)))


box = cache(Box)


def close(ours, expected, share=1e-9):
    return np.abs(ours - expected).max() <= share * np.abs(expected).max()


@pytest.mark.parametrize("from_means", [False, True])
@pytest.mark.parametrize(
    ("cell", "counts", "kind", "material"),
    [
        ("hexahedron", (6, 5, 4), ElasticElements, (1.5, 1)),
        ("tetra10", (3, 2, 2), ElasticElements, (-0.2, 1)),
        ("hexahedron27", (4, 3, 3), ConductionElements, (3, 0.5, 0.2, 2, -0.3, 1)),
    ],
)
def test_solutions_and_derivatives_are_those_of_scikit_fem(cell, counts, kind, material, from_means):
    body = box(cell, counts, kind=kind)
    means = body.uniform(*material)
    values = means * body.field(0.7) * np.random.default_rng(1).uniform(0.8, 1.2, means.shape)
    system = body.system(means if from_means else None)
    first = system.solve(values.ravel(), body.load)
    second = system.solve_again(body.load[::-1])
    assert system.is_factorised != from_means
    assert close(first, body.reference(values, body.load))
    assert close(second, body.reference(values, body.load[::-1]))
    change = np.random.default_rng(2).standard_normal(values.shape)
    expected = first @ body.assembled(change) @ second
    assert system.material_derivatives(first, second) @ change.ravel() == pytest.approx(expected)


@pytest.mark.parametrize("from_means", [False, True])
def test_further_matrices_stand_for_the_material_of_their_elements(from_means):
    body = box()

    def with_whole_matrices(values, elements):
        rest = values.copy()
        rest[elements] = 0
        return Material(rest.ravel(), [ElementMatrices(0, elements, body.elements.matrices(values, elements))])

    means = with_whole_matrices(body.uniform(1.5, 1), np.arange(0, 60, 2))
    values = body.uniform(1.5, 1) * body.field(0.5)
    run = with_whole_matrices(values, np.arange(100, 10, -3))
    system = body.system(means if from_means else None)
    assert close(system.solve(run.values, body.load, run.further), body.reference(values, body.load))
    assert system.is_factorised != from_means


def test_the_steps_obey_the_bound_of_kantorovich():
    body = box()
    ratios = np.random.default_rng(0).choice([1, 10], (*body.basis.dx.shape, 1))
    system = body.system(body.uniform(1.5, 1))
    system.solve((body.uniform(1.5, 1) * ratios).ravel(), body.load)
    root = 11 / np.sqrt(40)
    assert system.steps <= 2 + np.log(2e10) / np.log((root + 1) / (root - 1))


@pytest.mark.parametrize("from_means", [False, True])
@pytest.mark.parametrize("case", ["stiff block", "undrained", "thin plate"])
def test_ill_conditioned_bodies_give_back_a_known_displacement(case, from_means):
    body = box("hexahedron27", (4, 4, 1), (1, 1, 2e-3)) if case == "thin plate" else box()
    means = body.uniform(499 if case == "undrained" else 1.5, 1)
    if case == "stiff block":
        means[(body.x > 0.5).all(axis=0)] *= 3e4
    values = means * body.field(0.3)
    x, _, z = body.points.T
    expected = np.column_stack([-2 * x * z, 0 * x, x**2]).ravel()
    system = body.system(means if from_means else None)
    assert close(system.solve(values.ravel(), body.elements.product(values, expected)), expected, 1e-8)
    assert system.is_factorised != from_means


@pytest.mark.parametrize("from_means", [False, True])
def test_layers_in_series_over_eight_decades_pass_the_discharge_of_their_harmonic_mean(from_means):
    body = Box(counts=(9, 6, 6), kind=ConductionElements)
    layers = (9 * body.x[0]).astype(int)
    mean_conductivities = 10.0 ** np.array([-4, -12, -5, -10, -4, -11, -6, -4, -12])
    conductivities = mean_conductivities * np.random.default_rng(0).lognormal(0, 1, 9)
    unit = body.uniform(1, 0, 0, 1, 0, 1)
    values = unit * conductivities[layers, None]
    is_inlet = body.points[:, 0] == 1
    body.fixed |= is_inlet
    system = body.system(unit * mean_conductivities[layers, None] if from_means else None, tolerance=1e-14)
    head = is_inlet + system.solve(values.ravel(), -body.elements.product(values, 1.0 * is_inlet))
    discharge = body.elements.product(values, head)[is_inlet].sum()
    assert discharge * np.mean(1 / conductivities) == pytest.approx(1, rel=1e-10)
    assert system.is_factorised != from_means


@pytest.mark.parametrize("from_means", [False, True])
@pytest.mark.parametrize(
    ("wall", "ground"), [(1e-30, 1e-4), (1e-65, 1e-4), (1e-99, 1e-4), (1e-70, 1e-50), (1e60, 1e90)]
)
def test_heads_within_a_tight_wall_do_not_depend_on_how_tight_it_is(wall, ground, from_means):
    body = box(counts=(6, 6, 4), kind=ConductionElements)
    is_wall = ((abs(body.x[0] - 0.5) < 1 / 6) & (body.x[1] < 0.5))[..., None]
    unit = body.uniform(1, 0, 0, 1, 0, 1)
    factors = body.field(0.3)

    def heads(means):
        system = body.system(means if from_means else None, tolerance=1e-14)
        return system.solve((means * factors).ravel(), means.max() * (body.points[:, 0] == 1))

    assert close(heads(unit * np.where(is_wall, wall, ground)), heads(unit * np.where(is_wall, 1e-14, 1)), 1e-11)


@pytest.mark.parametrize("largest_spare", [0, 1e9])
def test_a_run_does_not_depend_on_those_before_it(monkeypatch, largest_spare):
    monkeypatch.setattr(iterative_system, "LARGEST_SPARE_FACTOR", largest_spare)
    body = box()
    means = body.uniform(1.5, 1)
    runs = [(means * body.field(sigma)).ravel() for sigma in (0.1, 1.2, 0.2, 5)]
    system = body.system(means, steps=10)
    factorised = []
    for values in runs:
        assert np.array_equal(system.solve(values, body.load), body.system(means, steps=10).solve(values, body.load))
        factorised.append(system.is_factorised)
    assert factorised == [False, True, False, True]


def test_many_adjoints_lead_to_a_factorisation():
    body = box()
    system = body.system(body.uniform(1.5, 1), steps=10)
    first = system.solve((body.uniform(1.5, 1) * body.field(0.2)).ravel(), body.load)
    assert not system.is_factorised
    assert all(close(system.solve_again(body.load), first) for _ in range(4))
    assert system.is_factorised


@pytest.mark.parametrize("from_means", [False, True])
@pytest.mark.parametrize("softening", [0, 1e-30])
def test_a_part_that_nothing_holds_fails_its_run_alone_even_without_a_load(from_means, softening):
    body = box()
    means = body.uniform(1.5, 1)
    values = means * np.where(abs(body.x[0] - 0.5) < 1 / 6, softening, 1)[..., None]
    system = body.system(means if from_means else None)
    with pytest.raises(RunFailed, match="singular"):
        system.solve(values.ravel(), 0 * body.load)
    assert not system.solve(means.ravel(), 0 * body.load).any()


def test_a_run_is_solved_though_the_matrix_at_the_means_is_singular():
    body = box()
    values = body.uniform(1.5, 1)
    assert close(body.system(0 * values).solve(values.ravel(), body.load), body.reference(values, body.load))


def test_parts_of_two_types_and_bodies_that_are_not_joined_are_solved_together():
    first = box()
    second = box("tetra10", (3, 2, 2))
    shifted = ElasticElements(second.elements.nodes + len(first.points), second.elements.dx, second.elements.gradients)
    fixed = np.concatenate([first.fixed, second.fixed])
    system = IterativeSystem([first.elements, shifted], fixed, np.vstack([first.points, second.points + 2]), 1e-10)
    values = [body.uniform(1.5, 1) for body in (first, second)]
    load = np.concatenate([first.load, second.load])
    matrix = sparse.block_diag([first.assembled(values[0]), second.assembled(values[1])], "csr")
    solution = system.solve(np.concatenate([part.ravel() for part in values]), load)
    assert close((matrix @ solution)[~fixed], load[~fixed])


@pytest.mark.parametrize("counts", [(14, 14, 14), (30, 30, 3), (100, 5, 5)])
def test_a_graded_and_turned_grid_has_about_the_factor_of_a_regular_one(counts):
    body = Box(counts=counts, lengths=counts)
    graded = body.points * (1 + body.points / counts)
    turned = graded @ [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]]
    regular = grid_work(counts, 3, FEWEST_PIVOTS)
    for points, tolerance in ((graded, 0.12), (turned, 0.5)):
        work = IterativeSystem([body.elements], np.zeros(points.size, dtype=bool), points, 1e-10).fronts.work
        assert work.peak_bytes == pytest.approx(regular.peak_bytes, rel=tolerance)
