"""Model `command` in a study that names a `mesh`, whose nodes and elements keep the numbers of its file."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed
from stochfem.core.schema_blocks import Name
from stochfem.models.base import Variables
from stochfem.models.external.command import CommandModel, CommandSpec
from stochfem.models.external.on_mesh import OwnMeshModel, RunsOnOwnMesh
from stochfem.models.external.readings import Reading
from stochfem.models.own_mesh import NodesOrCells
from stochfem.numerics.fem.mesh import Listing
from stochfem.readers.raw_mesh import LabelIndex

_NOUNS = {"nodes": "node", "cells": "element"}


def _how_to_read_numbers(reading: Reading) -> str:
    """Return the remedy that has a reading take the number of its node or element with each value."""
    if reading.pattern:
        return r"capture the number beside each value, as in '^\s*(?P<point>\d+)\s+(\S+)'"
    return f"name the {'column' if reading.column else 'key'} that holds the numbers under 'point'"


def _one_for_each_point(values: Array, rows: Array, take: str) -> Array:
    """Return for each of the ascending `rows` what `take` chooses among the values that share it."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    ends = np.r_[starts[1:], len(rows)]
    choices = {
        "last": values[ends - 1],
        "max": np.maximum.reduceat(values, starts),
        "min": np.minimum.reduceat(values, starts),
        "mean": np.add.reduceat(values, starts) / (ends - starts),
    }
    return np.asarray(choices.get(take, values[starts]))


def _by_numbers(reading: Reading, folder: Path, listing: Listing, noun: str) -> Array:
    """Return a vector in the order of the mesh's file, from values that come with their numbers in any order."""
    values, numbers = reading.columns(folder)
    if len(values) != len(numbers):
        raise RunFailed(f"{reading.file} has {len(values):,} values, but {len(numbers):,} numbers of {noun}s")
    rows = LabelIndex(listing.labels).indices(numbers)
    foreign = numbers[(rows < 0) & ~np.isin(numbers, listing.left_out)]
    if len(foreign):
        raise RunFailed(
            f"{reading.file} has a value for {noun} {foreign[0]:.15g}, which the mesh lacks; read only the mesh's "
            f"{noun}s, and check whether the values belong to nodes or to cells"
        )
    missing = np.delete(listing.labels, rows[rows >= 0])
    if len(missing):
        raise RunFailed(
            f"{reading.file} has no value for {len(missing):,} of the mesh's {len(listing.labels):,} {noun}s, such as "
            f"{noun} {missing[0]}; have the program print them all"
        )
    order = np.argsort(rows, kind="stable")[np.count_nonzero(rows < 0) :]
    values = reading.scale * values[order]
    rows = rows[order]
    vector = _one_for_each_point(values, rows, reading.take)
    differing = listing.labels[rows[values != vector[rows]]]
    if reading.take in ("only", "all") and len(differing):
        raise RunFailed(
            f"{reading.file} has several values for {noun} {differing[0]}; say which with 'take: last', first, max, "
            "min or mean"
        )
    return vector


class MeshedCommandSpec(RunsOnOwnMesh, CommandSpec):
    """The settings of a command that has a mesh."""

    # Pydantic would take this key from the first base class, where it may hold anything.
    outputs: dict[Name, Reading] = Field(min_length=1)

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if a name is wrong, if a file's mesh is altered, or if a map is read as one value."""
        super().check_names(variables)
        if self.mesh.file and (self.mesh.refine or self.mesh.elements == "quadratic"):
            key = "refine" if self.mesh.refine else "elements"
            raise InputError("the program solves on the file's mesh as it is; remove this key", "mesh", key)
        for name in self.maps:
            reading = self.outputs[name]
            if not reading.has_numbers and reading.take != "all":
                remedy = f"{_how_to_read_numbers(reading)}, or write 'take: all'"
                raise InputError(f"a map has a value for each of the {self.maps[name]}; {remedy}", "outputs", name)


class MeshedCommandModel(OwnMeshModel, CommandModel):
    """Runs a program whose deck gets the fields at the nodes or the cells of a mesh."""

    spec: MeshedCommandSpec

    def __init__(self, spec: MeshedCommandSpec, variables: Variables) -> None:
        super().__init__(spec, variables)
        for section, readings in (("outputs", spec.outputs), ("gradients", spec.gradients)):
            for name, reading in readings.items():
                on = spec.place_on_mesh(name)
                is_ascending = not on or (np.diff(self._listing(on).labels) > 0).all()
                if not is_ascending and not reading.has_numbers:
                    raise InputError(
                        f"the mesh's file does not list its {on} in the order of their numbers, so the program may "
                        f"print them in either order; {_how_to_read_numbers(reading)}",
                        section,
                        name,
                    )

    def _listing(self, on: NodesOrCells) -> Listing:
        """Return how the file lists its nodes or cells, or raise an InputError if their numbers do not name them."""
        listing = self.own_mesh.listing(on)
        if not self.own_mesh.mesh.origin.has_numbers:
            raise InputError(
                "the numbers of the nodes and elements cannot be read from this format; export the mesh as Abaqus "
                ".inp, Gmsh .msh or Nastran .bdf",
                "mesh",
            )
        repeated = LabelIndex(listing.labels).repeated
        if len(repeated):
            raise InputError(
                f"the mesh has more than one {_NOUNS[on]} {repeated[0]}; number them through the whole mesh (in "
                "Abaqus/CAE: 'Do not use parts and assemblies in input files', among the model's attributes)",
                "mesh",
            )
        return listing

    def _point_numbers(self) -> dict[str, Array]:
        """Return the file's own numbers for each field that is taken at the nodes or the cells."""
        return {name: self._listing(points.mesh).labels for name, points in self.spec.points.items() if points.mesh}

    def _read(self, name: str, reading: Reading, folder: Path) -> Any:
        """Return an output or a derivative from a run's folder. One on the mesh is in the order of the mesh's file."""
        on = self.spec.place_on_mesh(name)
        if on is None:
            return reading.read(folder)
        listing = self.own_mesh.listing(on)
        if reading.has_numbers:
            return _by_numbers(reading, folder, listing, _NOUNS[on])
        values = np.atleast_1d(reading.read(folder))
        if len(values) != len(listing.labels):
            raise RunFailed(
                f"{reading.file} has {len(values):,} values, but the mesh has {len(listing.labels):,} {on}; "
                f"{_how_to_read_numbers(reading)}"
            )
        return values
