"""Each caution on a built-in model: a model that draws it alone, and a nearby one that draws none."""

import shutil

import pytest
from helpers import DATA, codes


def grid(x=(0, 4), y=(0, 4), **keys):
    """Cells of size 1 between whole numbers; any other break adds a line to the mesh."""
    axes = {"x": sorted({*range(x[-1] + 1), *x}), "y": sorted({*range(y[-1] + 1), *y})}
    return {name: {"breaks": breaks, "cells": [1] * (len(breaks) - 1)} for name, breaks in axes.items()} | keys


ELASTIC = {"E": 1, "nu": 0.3}


def plane(**changes):
    return {
        "kind": "plane",
        "mesh": grid(),
        "materials": [ELASTIC],
        "supports": [{"at": {"y": 0}, "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": {"y": 4}}],
        "outputs": {"w": {"displacement": "-y", "at": [0, 4]}},
    } | changes


def flow(**changes):
    return {
        "kind": "flow",
        "mesh": grid(),
        "materials": [{"K": 1}],
        "boundaries": [{"head": 1, "at": "left"}, {"head": 0, "at": "right"}],
        "outputs": {"q": {"value": "discharge", "at": "right"}},
    } | changes


def truss(*chord):
    """A triangle with a post, whose foot d lies on the bottom chord."""
    return {
        "kind": "frame",
        "nodes": {"a": [0, 0], "b": [2, 0], "c": [1, 1], "d": [1, 0]},
        "sections": {"s": {"theory": "bar", "E": 1, "A": 1, "members": [list(chord), ["a", "c", "b"], ["c", "d"]]}},
        "supports": [{"at": ["a", "b"], "fix": ["x", "y"]}, {"at": "d", "fix": "x"}],
        "loads": [{"force": [0, -1], "at": "c"}],
        "outputs": {"w": {"displacement": "y", "at": "c"}},
    }


def ground(half_width=8, soil=(), **changes):
    return {
        "kind": "collapse",
        "mesh": {"x": {"breaks": [-half_width, half_width], "cells": 8}, "y": {"breaks": [-3, 0], "cells": 3}},
        "materials": [{"c": 30, "weight": 19} | dict(soil)],
        "footing": {"x": [-1, 1]},
        "outputs": {"q": {"value": "bearing"}},
    } | changes


def slope(**outputs):
    mesh = {"ground": [[0, 4], [10, 4], [14, 0], [22, 0]], "base": -2, "cells": 200}
    return ground(mesh=mesh, soil={"c": 10, "phi": 20}, footing={"x": [7, 9]}, outputs=outputs)


def layers(level, **changes):
    return plane(materials=[ELASTIC | {"bottom": level}, ELASTIC | {"E": 5}], **changes)


def two_aquifers(cells):
    return flow(
        mesh=grid() | {"z": {"breaks": [0, 1, 2], "cells": [cells, cells]}},
        materials=[{"K": 1, "porosity": 0.3, "bottom": 1}, {"K": 3, "porosity": 0.3}],
        outputs={"E": {"value": "lifetime", "at": [0, 2, 1.5]}},
    )


def catchment(dispersivity):
    return flow(
        mesh={axis: {"breaks": [0, 4], "cells": 8} for axis in "xy"},
        materials=[{"K": 1, "porosity": 0.3, "dispersivity": dispersivity}],
        boundaries=[{"head": 9, "at": "left"}, {"head": 8, "at": "right"}, {"pumping": 1, "at": [2, 2]}],
        outputs={"E": {"value": "lifetime", "at": [2.4, 2.1]}},
    )


def barrier(top):
    materials = [{"K": 1, "bottom": top}, {"K": 1e-4, "bottom": f"{top} - 0.1"}, {"K": 1}]
    return flow(materials=materials)


def column(lower):
    materials = [ELASTIC | {"region": lower}, ELASTIC | {"region": "surface 2"}]
    places = {"supports": [{"at": {"y": -4}, "fix": ["x", "y"]}], "loads": [{"pressure": 1, "at": {"y": 0}}]}
    return plane(mesh="bare_22.msh", materials=materials, outputs={"w": {"displacement": "y", "at": [0, 0]}}, **places)


def with_largest_stress(place):
    return plane(loads=[{"force": [0, -1], "at": [2, 4]}], outputs={"s": {"stress": "yy", "largest": place}})


def discharge(at):
    return {"q": {"value": "discharge", "at": at}}


NODES = "*Node\n1,0,0\n2,2,0\n3,4,0\n4,0,4\n5,2,4\n6,4,4\n"
LEFT_CELL = "*Element, type=CPS4, elset=all\n1,1,2,5,4\n"
DECK = NODES + LEFT_CELL + "2,2,3,6,5\n"
DECKS = {
    "plain.inp": DECK,
    "cracked.inp": NODES + "7,2,0\n8,2,4\n" + LEFT_CELL + "2,7,3,6,8\n",
    "hinged.inp": NODES + "7,3,0\n" + LEFT_CELL + "2,7,3,6,5\n",
    "tied.inp": DECK + "*Equation\n2\n4,2,1.,6,2,-1.\n",
    "unknown.inp": DECK + "*Warp Everything\n",
    "thick.inp": DECK + "*Solid Section, elset=all, material=S\n0.2\n",
    "skewed.inp": "*Node\n1,0,0\n2,2,0\n3,4,0\n4,0,2\n5,2,2\n6,4,2\n7,0,4\n8,3,4\n9,4,4\n"
    + LEFT_CELL
    + "2,2,3,6,5\n3,4,5,8,7\n4,5,6,9,8\n",
    "grouped.inp": DECK + "*Surface, name=face\n1,S3\n1,S2\n",
}
FORCE = [{"force": [0, -1], "at": [2, 4]}]
STRETCH = [{"at": {"y": 0, "x": [0, 2.5]}, "fix": ["x", "y"]}]
SIDES = [{"head": 1, "at": {"x": 0}}, {"head": 0, "at": {"x": 4}}]
WALL = [{"K": 1}, {"K": 1e-4, "region": {"x": [2.4, 2.6]}}]
TWO_SOILS = [{"K": 1, "bottom": 2.5}, {"K": 1e-3}]
WELL = {"x": [1, 3], "y": [1, 3]}
PUMPED = {
    "boundaries": [{"head": 9, "at": "top"}, {"pumping": 1, "at": WELL}],
    "outputs": {"h": {"value": "head", "at": [2, 2]}},
}
HEAD_IN_CELL = {"h": {"value": "head", "at": [2, 2.2]}}
SAFETY = {"value": "safety"}

PAIRS = {
    "mechanism_at_side": (ground(half_width=2), ground(half_width=8)),
    "idle_footing": (slope(f=SAFETY), ground()),
    "angle_in_radians": (ground(soil={"phi": 0.17}), ground(soil={"phi": 10})),
    "cohesion_unit": (ground(soil={"c": 30e3}), ground(soil={"c": 30e3, "weight": 19e3})),
    "dry_ground": (ground(water={"level": -5}), ground(water={"level": -2})),
    "water_weight": (ground(water={"level": -2, "weight": 9810}), ground(water={"level": -2, "weight": 9.81})),
    "unjoined_nodes": (plane(mesh="cracked.inp"), plane(mesh={"file": "cracked.inp", "cuts": [{"x": 2}]})),
    "point_joint": (plane(mesh="hinged.inp"), plane(mesh={"file": "hinged.inp", "cuts": [[2, 4]]})),
    "unjoined_members": (truss("a", "b"), truss("a", "d", "b")),
    "deck_ignored": (plane(mesh="tied.inp"), plane(mesh="plain.inp")),
    "deck_unknown": (plane(mesh="unknown.inp"), plane(mesh="plain.inp")),
    "deck_thickness": (plane(mesh="thick.inp", loads=FORCE), plane(mesh="thick.inp", loads=FORCE, thickness=0.2)),
    "entity_number": (column(1), column("surface 1")),
    "partly_inside": (
        plane(mesh="grouped.inp", loads=[{"pressure": 1, "at": "face"}]),
        plane(mesh="grouped.inp", loads=[{"pressure": 1, "at": {"group": "face", "y": 4}}]),
    ),
    "off_the_edges": (
        flow(mesh="skewed.inp", boundaries=SIDES, outputs=discharge({"x": 2})),
        flow(mesh="skewed.inp", boundaries=SIDES, outputs=discharge({"x": 2, "y": [0, 2]})),
    ),
    "ends_between_nodes": (plane(supports=STRETCH), plane(supports=STRETCH, mesh=grid(x=(0, 2.5, 4)))),
    "box_cuts_cells": (flow(materials=WALL), flow(materials=WALL, mesh=grid(x=(0, 2.4, 2.6, 4)))),
    "heads_differ": (
        flow(boundaries=[{"head": 1, "at": "top"}, {"head": 0, "at": "right"}]),
        flow(boundaries=[{"head": 1, "at": {"y": 4, "x": [0, 3]}}, {"head": 0, "at": "right"}]),
    ),
    "well_without_size": (
        flow(boundaries=[{"head": 1, "at": "top"}, {"head": 0, "at": [2, 2]}]),
        flow(boundaries=[{"head": 1, "at": "top"}, {"head": 0, "at": {"x": [1, 2], "y": [1, 2]}}]),
    ),
    "uneven_well": (flow(**PUMPED), flow(**PUMPED, materials=[{"K": 1}, {"K": 1e6, "region": WELL}])),
    "negative_lifetime": (catchment(0), catchment(1)),
    "lifetime_jump": (two_aquifers(1), two_aquifers(6)),
    "split_cell": (
        flow(materials=TWO_SOILS, outputs=discharge({"x": 2, "y": [0, 2.5]})),
        flow(materials=TWO_SOILS, outputs=discharge({"x": 2, "y": [0, 2.5]}), mesh=grid(y=(0, 2.5, 4))),
    ),
    "oblique_layer": (barrier("2.8 - 0.3*x"), barrier("2.8")),
    "layer_cuts_cells": (
        flow(materials=TWO_SOILS, outputs=HEAD_IN_CELL),
        flow(materials=TWO_SOILS, outputs=HEAD_IN_CELL, mesh=grid(y=(0, 2.5, 4))),
    ),
    "default_analysis": (plane(thickness=0.2), plane(thickness=0.2, analysis="strain")),
    "largest_is_least": (
        plane(outputs={"w": {"displacement": "y", "largest": "top"}}),
        plane(outputs={"w": {"displacement": "-y", "largest": "top"}}),
    ),
    "absent_material": (layers(6), layers(2)),
    "locking": (
        plane(materials=[ELASTIC | {"nu": 0.49}]),
        plane(materials=[ELASTIC | {"nu": 0.49}], mesh=grid(elements="quadratic")),
    ),
    "negative_weight": (plane(materials=[ELASTIC | {"weight": -20}]), plane(materials=[ELASTIC | {"weight": 20}])),
    "point_in_place": (with_largest_stress({"y": [0, 4]}), with_largest_stress({"y": [0, 2]})),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_model_draws_the_caution_and_its_neighbour_does_not(tmp_path, code):
    for name, text in DECKS.items():
        (tmp_path / name).write_text(text)
    shutil.copy(DATA / "meshes" / "bare_22.msh", tmp_path)
    raising, quiet = PAIRS[code]
    assert codes(raising, tmp_path) == [code]
    assert codes(quiet, tmp_path) == []
