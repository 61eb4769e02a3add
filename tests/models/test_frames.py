"""Frames whose sections and loads vary along their members, and frames with hinges, against closed forms."""

import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import codes, model_of, solve, study_of, uniform
from scipy.integrate import quad

from stochfem.core.errors import InputError, RunFailed
from stochfem.models.sample import Sample
from stochfem.numerics.fields.truncated_part import TruncatedPart
from stochfem.study.built import BuiltProblem

CLAMP = ["x", "y", "rotation"]
TIP = {"tip": {"displacement": "-y", "at": "b"}}
TIP_LOAD = [{"force": [0, -1], "at": "b"}]


def frame(nodes, members, supports, loads, outputs, hinges=None, **section):
    """Return a frame of one section, with `supports` as the fixed directions of each node."""
    return {
        "kind": "frame",
        "nodes": nodes,
        "sections": {"s": {"theory": "euler-bernoulli", "E": 1e4, "A": 1, "I": 1, "members": members} | section},
        "hinges": hinges,
        "supports": [{"at": node, "fix": fix} for node, fix in supports.items()],
        "loads": loads,
        "outputs": outputs,
    }


def cantilever(loads=TIP_LOAD, outputs=TIP, **section):
    """Return a cantilever of length 4 along x."""
    return frame({"a": [0, 0], "b": [4, 0]}, [["a", "b"]], {"a": CLAMP}, loads, outputs, **section)


def integral(function, *breaks):
    return sum(quad(function, start, end, epsabs=0)[0] for start, end in pairwise(breaks))


def two_spans(pressure):
    """Return a beam over two spans of 10, whose first is loaded, with the hogging moment at the middle support."""
    return frame(
        {"l": [0, 0], "m": [10, 0], "r": [20, 0]},
        [["l", "m", "r"]],
        {"l": ["x", "y"], "m": "y", "r": "y"},
        [{"pressure": pressure, "at": ["l", "m"]}],
        {"hog": {"force": "moment", "at": ["m", "r"], "scale": -1}},
    )


def hog_of_patch(start, end):
    """Return the moment of `two_spans` under a unit patch. The three-moment equation gives x (100 - x^2) / 400."""
    return (50 * (end**2 - start**2) - (end**4 - start**4) / 4) / 400


def test_a_partial_load_is_exact_and_smooth_in_its_random_end():
    problem = BuiltProblem(study_of({"inputs": {"a": uniform(0, 12)}, "model": two_spans("where(x < a, 20e3, 0)")}))
    ends = np.concatenate([[4], np.linspace(0, 12, 301)])
    hog = problem.model.solve(problem.sample(ends[:, None]))["hog"]
    assert hog[0] == pytest.approx(36_800, rel=1e-12)
    assert hog == pytest.approx(20e3 * hog_of_patch(0, ends.clip(max=10)), rel=1e-11)
    _, gradients = problem.solve_with_gradients(problem.sample(np.array([[3.7]])))
    assert gradients["hog"] == pytest.approx([20e3 * 3.7 * (100 - 3.7**2) / 400], rel=1e-8)


@pytest.mark.parametrize(
    ("pressure", "total"),
    [
        ("where(abs(x - a) < 1e-4, 1, 0)", 2e-4),
        ("a - 1e-4 < x < a + 1e-4", 2e-4),
        ("(x - a)**2 < 1e-8", 2e-4),
        ("(x - a + 1e-4)*(x - a - 1e-4) < 0", 2e-4),
        ("max(0, 1 - abs(x - a)/1e-4)", 1e-4),
        ("clip(1 - 1e4*sqrt((x - a)*(x - a)), 0, 1)", 1e-4),
        ("exp(-((x - a)/1e-4)**2)", np.sqrt(np.pi) * 1e-4),
        ("tanh((x - a + 1e-4)/1e-5) - tanh((x - a - 1e-4)/1e-5)", 4e-4),
    ],
)
def test_a_narrow_patch_at_a_random_place_acts_as_its_resultant(pressure, total):
    problem = BuiltProblem(study_of({"inputs": {"a": uniform(1, 9)}, "model": two_spans(pressure)}))
    a = np.linspace(1, 9, 23)
    hog = problem.model.solve(problem.sample(a[:, None]))["hog"]
    assert hog == pytest.approx(total * a * (100 - a**2) / 400, rel=1e-6)


@pytest.mark.parametrize(
    "pressure", ["x % 0.1 < 0.001", "10*x - floor(10*x) < 0.01", "cos(20*pi*(x - 5e-4)) > cos(pi/100)"]
)
def test_a_hundred_repeated_patches(pressure):
    starts = 0.1 * np.arange(100)
    assert solve(two_spans(pressure))["hog"] == pytest.approx(hog_of_patch(starts, starts + 0.001).sum())


@pytest.mark.parametrize(
    ("formula", "function", "breaks"),
    [
        ("(1 - 0.24*x)**3", lambda x: (1 - 0.24 * x) ** 3, ()),
        ("where(x < 1.3, 5, 1)", lambda x: 5 if x < 1.3 else 1, (1.3,)),
        ("where(1 < x < 1.001, 1e-4, 1)", lambda x: 1e-4 if 1 < x < 1.001 else 1, (1, 1.001)),
        ("0.1 + sqrt(x)", lambda x: 0.1 + np.sqrt(x), ()),
        ("4 - x", lambda x: 4 - x, ()),
    ],
)
def test_the_tip_of_a_cantilever_whose_section_varies(formula, function, breaks):
    """The unit-load integral of (L - x)^2 / EI gives the deflection."""
    expected = integral(lambda x: (4 - x) ** 2 / (1e4 * function(x)), 0, *breaks, 4)
    assert solve(cantilever(I=formula))["tip"] == pytest.approx(expected)
    assert codes(cantilever(I=formula)) == []


@pytest.mark.parametrize(("power", "expected"), [(2, 4e-4), (3, 2e-4)])
def test_a_section_may_vanish_at_a_free_end(power, expected):
    """Under a unit pressure, the tip sinks by the integral of (L - x)^3 / (2 EI)."""
    model = cantilever([{"pressure": 1, "at": ["a", "b"]}], I=f"(4 - x)**{power}")
    assert solve(model)["tip"] == pytest.approx(expected)
    assert codes(model) == []


def test_a_section_that_vanishes_within_a_member_fails_the_run():
    with pytest.raises(RunFailed, match="must be above 0"):
        solve(cantilever(I="where(1 < x < 1.01, 0, 1)"))


@pytest.mark.parametrize("chain", ["ab", "ba"])
@pytest.mark.parametrize("is_hinged", [False, True])
def test_an_inclined_tapered_timoshenko_member_with_a_prop(chain, is_hinged):
    """The prop undoes the free tip's deflection, by the unit-load method. The member runs along (3, 4), so s = y / 0.8.

    The prop is a stiff bar across the member. With a hinge, it is a beam from which the member is released.
    """
    outputs = {"m": {"force": "moment", "at": ["a", "b"]}, "v": {"force": "shear", "at": ["b", "a"]}}
    loads = [{"pressure": "where(y > 1.6, 2, 0)", "at": ["a", "b"]}]
    nodes = {"a": [0, 0], "b": [3, 4], "c": [7, 1]}
    section = {"theory": "timoshenko", "A": "2 - x/3", "I": "(2 - x/3)**3", "nu": "0.1*y", "shear_factor": 0.5}
    model = frame(nodes, [list(chain)], {"a": CLAMP, "c": ["x", "y"]}, loads, outputs, **section)
    prop = {"theory": "euler-bernoulli", "I": 1} if is_hinged else {"theory": "bar"}
    model["sections"]["prop"] = prop | {"E": 1e4, "A": 1e8, "members": [["b", "c"]]}
    model["hinges"] = [["b", "a"]] if is_hinged else None

    def deflection(moment, shear):
        return integral(
            lambda s: moment(s) * (5 - s) / (2 - s / 5) ** 3 + shear(s) * 4 * (1 + 0.08 * s) / (2 - s / 5), 0, 2, 5
        )

    free = deflection(lambda s: (5 - s) ** 2 if s > 2 else 6 * (3.5 - s), lambda s: 2 * (5 - max(s, 2)))
    reaction = free / deflection(lambda s: 5 - s, lambda s: 1)
    assert solve(model) == pytest.approx({"m": 5 * reaction - 21, "v": -reaction})


def test_a_tapered_bar_under_a_partial_pressure():
    """The bar stretches by the integral of N / EA, and passes its pressure to its pins as a simple beam does."""
    outputs = {"u": {"displacement": "x", "at": "b"}, "v": {"force": "shear", "at": ["a", "b"]}}
    outputs["m"] = {"force": "moment", "at": ["a", "b"]}
    loads = [{"force": [3, 0], "at": "b"}, {"pressure": "x < 1", "at": ["a", "b"]}]
    supports = {"a": ["x", "y"], "b": "y"}
    model = frame({"a": [0, 0], "b": [4, 0]}, [["a", "b"]], supports, loads, outputs, theory="bar", I=None, A="1 + x")
    assert solve(model) == pytest.approx({"u": 3e-4 * np.log(5), "v": 7 / 8, "m": 0})


@pytest.mark.slow
def test_many_runs_of_a_varying_member_need_little_memory():
    """All at once, their Gauss points would take over 10 MB for each array."""
    problem = BuiltProblem(study_of({"inputs": {"a": uniform(1, 9)}, "model": two_spans("exp(-((x - a)/0.1)**2)")}))
    sample = problem.sample(np.linspace(1, 9, 10_000)[:, None])
    problem.model.solve(problem.sample(np.array([[2.0]])))
    tracemalloc.start()
    problem.model.solve(sample)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 15e6


def with_field(model, **field):
    field = {"distribution": "lognormal", "mean": 1e4, "cov": 0.3, "kernel": "matern32", "length": 0.5} | field
    return BuiltProblem(study_of({"fields": {"F": field}, "model": model}))


# The midpoints of a fine grid along the cantilever, and the weights that turn 1 / EI there into its deflection.
X = (np.arange(8000) + 0.5) / 2000
UNIT_LOAD = (4 - X) ** 2 / 2000


@pytest.mark.parametrize(
    "field",
    [
        {},
        {"kernel": "exponential", "length": 0.2, "terms": 100},
        pytest.param(
            {"distribution": "normal", "cov": 0.1, "mean": "where(1 < x < 1.002, 1e2, 1e4)"}, marks=pytest.mark.slow
        ),
        pytest.param({"distribution": "gamma", "kernel": "gaussian", "length": 0.3}, marks=pytest.mark.slow),
    ],
)
def test_a_field_is_integrated_along_a_member(field):
    problem = with_field(cantilever(E="F"), **field)
    xi = np.random.default_rng(0).standard_normal((5, problem.joint.size))
    expected = 1 / problem.fields["F"].at(X[:, None])(xi) @ UNIT_LOAD
    assert problem.model.solve(problem.sample(xi))["tip"] == pytest.approx(expected, rel=1e-4)
    assert "mesh_coarse_for_field" not in [caution.code for caution in problem.cautions()]


@pytest.mark.slow
def test_a_field_that_ends_at_a_random_place_and_is_capped():
    study = {"distribution": "normal", "mean": 1, "cov": 0.3, "kernel": "matern52", "length": 1}
    model = cantilever([{"pressure": "where(x < a, min(F, 1.1), 0)", "at": ["a", "b"]}])
    problem = BuiltProblem(study_of({"inputs": {"a": uniform(1, 3)}, "fields": {"F": study}, "model": model}))
    x = np.random.default_rng(0).standard_normal((3, problem.joint.size))
    x[:, 0] = [1.25, 2.1, 2.9]
    pressures = np.minimum(problem.fields["F"].at(X[:, None])(x[:, 1:]), 1.1) * (x[:, :1] > X)
    # A unit force at x deflects the tip by x^2 (3 L - x) / (6 EI).
    expected = pressures @ (X**2 * (12 - X) / 6e4) / 2000
    assert problem.model.solve(problem.sample(x))["tip"] == pytest.approx(expected, rel=1e-5)


def test_the_truncated_part_of_a_field_is_integrated_too():
    problem = with_field(cantilever(E="F"), terms=2)
    field = problem.fields["F"]
    (part,) = TruncatedPart.draw([field], np.eye(1), np.random.default_rng(2))
    sample = replace(problem.sample(np.zeros((1, 2))), truncated_parts={"F": part})
    kept = field.at(X[:, None])
    expected = 1 / kept(np.zeros(2), part(X[:, None], kept)) @ UNIT_LOAD
    assert problem.model.solve(sample)["tip"] == pytest.approx([expected], rel=1e-3)
    assert abs(1 / kept(np.zeros(2)) @ UNIT_LOAD / expected - 1) > 0.01


def gerber(hinges, outputs, loads=({"pressure": 9, "at": ["a", "b", "c"]},), **section):
    """Return a cantilever of length 4 that carries one end of a span of 6."""
    nodes = {"a": [0, 0], "b": [4, 0], "c": [10, 0]}
    return frame(nodes, [["a", "b", "c"]], {"a": CLAMP, "c": "y"}, list(loads), outputs, hinges, **section)


@pytest.mark.parametrize("hinges", ["b", ["b"], [["b", "a"]], [["b", "c"]], [["b", "a"], ["b", "c"], "c"]])
@pytest.mark.parametrize("shear", [0, 1])
def test_a_gerber_beam(hinges, shear):
    """The span puts 27 on the cantilever's tip, which sinks by P L^3 / 3 EI + q L^4 / 8 EI, and by its shear strain."""
    outputs = TIP | {name: {"force": "moment", "at": list(name)} for name in ("ab", "ba", "bc")}
    section = {"theory": "timoshenko", "nu": 0.25, "A": 0.03} if shear else {}
    expected = 0.108 + shear * (27 * 4 + 9 * 8) / (5 / 6 * 0.03 * 3200)
    results = solve(gerber(hinges, outputs, E=8000, **section))
    assert results == pytest.approx({"tip": expected, "ab": -180, "ba": 0, "bc": 0})


def test_a_node_turns_with_the_member_that_is_not_released():
    """The cantilever's tip turns by P L^2 / 2 EI + q L^3 / 6 EI, and the span by its chord less q L^3 / 24 EI."""
    turn = {"turn": {"displacement": "rotation", "at": "b"}}
    assert solve(gerber([["b", "c"]], turn, E=8000))["turn"] == pytest.approx(-(216 + 96) / 8000)
    assert solve(gerber([["b", "a"]], turn, E=8000))["turn"] == pytest.approx(0.108 / 6 - 81 / 8000)


def test_a_three_hinged_portal_whose_clamps_are_released():
    """Statics gives the thrust q L^2 / (8 h), whatever the section, and the hinges are in the sketch."""
    nodes = {"a": [0, 0], "b": [0, 4], "c": [3, 4], "d": [6, 4], "e": [6, 0]}
    outputs = {"N": {"force": "axial", "at": ["c", "d"]}, "M": {"force": "moment", "at": ["b", "c"]}}
    loads = [{"pressure": 8, "at": ["b", "c", "d"]}]
    model = frame(nodes, [list("abcde")], {"a": CLAMP, "e": CLAMP}, loads, outputs, ["a", ["c", "d"], "e"], I="1 + x*y")
    assert solve(model) == pytest.approx({"N": -9, "M": -36})
    sketch = model_of(model).sketch(Sample({}))
    assert sketch.hinges.tolist() == [[0, 0], [2, 3], [4, 4]]
    assert list(sketch.totals[1].amounts.values()) == pytest.approx([9, 24, 0])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (gerber(["bb"], TIP), "'bb' is not a node"),
        (gerber([["a", "c"]], TIP), "no member joins 'a' and 'c'"),
        (gerber([["a", "b", "c"]], TIP), "a hinge is a node"),
        (gerber(["a", "b"], TIP), "the hinges make the structure a mechanism: node 'b' can move freely in y"),
        (gerber(["b"], TIP, [{"moment": 1, "at": "b"}]), "hinged at 'b', so the node takes no moment"),
        (gerber(["b"], {"r": {"displacement": "rotation", "at": "b"}}), "hinged at 'b', so the node has no rotation"),
    ],
)
def test_a_mistake_with_hinges_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        model_of(model)


def test_a_shear_factor_without_shear_strain_draws_a_note():
    assert BuiltProblem(study_of({"model": cantilever()})).notes() == []
    (note,) = BuiltProblem(study_of({"model": cantilever(shear_factor=0.5)})).notes()
    assert "'shear_factor' has no effect" in note


def cautions_of(model):
    return model_of(model).cautions([Sample({})])


def column(top, share_of_euler, hinges=None, lateral=1, **section):
    """Return a column of one member with E = 1000, I = L = 1 and a clamped foot, under this share of pi^2 EI / L^2."""
    loads = [{"force": [0, -1000 * share_of_euler * np.pi**2], "at": "b"}]
    loads.append({"pressure": lateral, "at": ["a", "b"]})
    outputs = {"M": {"force": "moment", "at": ["a", "b"]}, "N": {"force": "axial", "at": ["a", "b"]}}
    supports = {"a": CLAMP, "b": top} if top else {"a": CLAMP}
    section = {"E": 1000, "A": 1e4} | section
    return frame({"a": [0, 0], "b": [0, 1]}, [["a", "b"]], supports, loads, outputs, hinges, **section)


@pytest.mark.parametrize(
    ("top", "hinges", "section", "critical"),
    [
        (None, None, {}, 0.25),
        ("x", None, {}, 2.046),
        (["x", "rotation"], None, {}, 4),
        ("x", ["a", "b"], {}, 1),
        # Engesser's formula, with G As = 5000 E.
        ("x", ["a"], {"theory": "timoshenko", "nu": 0, "shear_factor": 1, "I": 200}, 1 / (1 / 200 + np.pi**2 / 5000)),
        # With EI = (1 + y)^4, the buckling load between pins is pi^2 (I_1 I_2)^(1/2) E / L^2.
        ("x", ["a"], {"I": "(1 + y)**4"}, 4),
    ],
)
def test_a_column_that_buckles_between_its_nodes_puts_every_output_in_doubt(top, hinges, section, critical):
    cautions = cautions_of(column(top, 2 * critical, hinges, **section))
    (caution,) = (caution for caution in cautions if caution.code == "second_order")
    assert caution.about is None
    assert float(caution.text.split()[4]) == pytest.approx(0.5, rel=0.02)


def test_second_order_names_only_the_outputs_that_it_changes():
    """At the foot of a cantilever, a compression multiplies the moment by 2 (u sin u + cos u - 1) / (u^2 cos u)."""
    (caution,) = cautions_of(column(None, 0.125))
    u = np.pi / np.sqrt(8)
    added = 2 * (u * np.sin(u) + np.cos(u) - 1) / (u**2 * np.cos(u)) - 1
    assert (caution.code, caution.about) == ("second_order", "M")
    assert f" {100 * added:.0f} %" in caution.text
    assert cautions_of(column(None, 0.125, lateral=0)) == []
    assert cautions_of(column(None, 0.01)) == []


def test_a_dimensionless_study_is_not_judged_by_the_size_of_its_displacements():
    assert codes(cantilever(E=10)) == ["large_displacement"]
    assert codes(cantilever(E=1)) == []


def test_a_strong_tension_changes_the_bending_too():
    assert [(caution.code, caution.about) for caution in cautions_of(column(None, -0.25))] == [
        ("large_displacement", "M")
    ]


def test_a_peak_that_the_search_misses_is_reported_with_its_place():
    """Multiplied out, the square has no part whose zero gives the patch away."""
    (caution,) = cautions_of(two_spans("1 + 100*(x*x - 6.6*x + 10.89 < 1e-4)"))
    assert (caution.code, caution.about) == ("unresolved_formula", "hog")
    assert "the pressure of load 1" in caution.text
    assert float(caution.text.split("near (")[1].split(",")[0]) == pytest.approx(3.3, abs=0.011)


def percent_in(caution):
    return float(caution.text.split(" %")[0].split()[-1])


def test_a_shallow_truss_softens_long_before_it_buckles():
    """Two bars of half-span a and rise h carry P = E A w (h - w) (2 h - w) / L^3, where linear theory has 2 w h^2."""
    rise, sag = 0.25, 0.02
    load = 1e6 * sag * (rise - sag) * (2 * rise - sag) / np.hypot(5, rise) ** 3
    nodes = {"a": [0, 0], "b": [5, rise], "c": [10, 0]}
    pins = {"a": ["x", "y"], "c": ["x", "y"]}
    truss = frame(nodes, [["a", "b", "c"]], pins, [{"force": [0, -load], "at": "b"}], TIP, theory="bar", E=1e6, I=None)
    (caution,) = cautions_of(truss)
    assert percent_in(caution) == pytest.approx(100 * (2 * rise**2 / (rise - sag) / (2 * rise - sag) - 1), abs=1)


@pytest.mark.parametrize(
    ("far_end", "area", "has_tension"), [(["x", "y"], 1e4, True), ("y", 1e4, False), (["x", "y"], 1e7, False)]
)
def test_a_beam_between_fixed_pins_gains_tension_by_sagging(far_end, area, has_tension):
    """A sine load that sags the beam by w, with the radius of gyration r, sags a linear one by w (1 + w^2 / (4 r^2)).

    With w = 2 r, the linear sag is twice the true one. A roller, or an area that stands for rigidity, adds no tension.
    """
    loads = [{"pressure": f"{0.04 * 1e4 * np.pi**4 / 16} * sin(pi * x / 2)", "at": ["a", "b", "c"]}]
    nodes = {"a": [0, 0], "b": [1, 0], "c": [2, 0]}
    cautions = cautions_of(frame(nodes, [["a", "b", "c"]], {"a": ["x", "y"], "c": far_end}, loads, TIP, A=area))
    assert [percent_in(caution) for caution in cautions] == ([pytest.approx(50, abs=2)] if has_tension else [])
