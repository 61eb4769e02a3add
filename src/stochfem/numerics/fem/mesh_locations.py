"""The record of the places where a mesh is not properly joined, and the limits within which things touch."""

from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array

# Things touch if they are closer than this fraction of the cells beside them. Decks are often rounded to six digits.
TOUCHING = 1e-3
# Two sides lie along each other if the sine of the angle between them is under this, as on a coarsely meshed arc.
PARALLEL_SINE = 0.2


@dataclass(frozen=True)
class MeshLocations:
    """Some `points` in a mesh, shape (points, axes), each with the size of the cells there."""

    points: Array
    sizes: Array

    @classmethod
    def nowhere(cls, axes: int) -> "MeshLocations":
        """Return no locations, in a mesh with so many axes."""
        return cls(np.zeros((0, axes)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, rows: Array) -> "MeshLocations":
        """Return the locations that an array of indices or a mask selects."""
        return MeshLocations(self.points[rows], self.sizes[rows])

    def __add__(self, other: "MeshLocations") -> "MeshLocations":
        """Return these locations followed by the other ones."""
        return MeshLocations(np.concatenate([self.points, other.points]), np.concatenate([self.sizes, other.sizes]))

    def distinct(self) -> "MeshLocations":
        """Return the locations without repeats, sorted by their coordinates so that node numbers do not matter."""
        return self[np.unique(self.points, axis=0, return_index=True)[1]]


@dataclass(frozen=True)
class Joints:
    """The places where a mesh is not properly joined, by the kind of fault."""

    mismatched: MeshLocations
    """The places where boundaries run along or through each other, with nodes that do not match."""
    overlapping: MeshLocations
    """The places where cells lie on top of each other."""
    doubled: MeshLocations
    """The places where two nodes lie at one point."""
    pointwise: MeshLocations
    """The places where pieces share nodes but no side, or where a corner or an edge of one touches another."""

    @classmethod
    def of_overlap(cls, overlapping: MeshLocations) -> "Joints":
        """Return the joints of a mesh whose cells overlap at these places, beside which no other contact counts."""
        nowhere = MeshLocations.nowhere(overlapping.points.shape[1])
        return cls(mismatched=nowhere, overlapping=overlapping, doubled=nowhere, pointwise=nowhere)
