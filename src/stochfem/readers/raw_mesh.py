"""A mesh as a file gives it, before it is checked."""

from dataclasses import dataclass, field

from stochfem.arrays import Array


@dataclass
class RawMesh:
    """Blocks of cells of any dimension, by meshio's type names. `sets` gives rows of blocks, and `node_sets` nodes."""

    points: Array
    blocks: list[tuple[str, Array]]
    sets: dict[str, list[tuple[int, Array]]] = field(default_factory=dict)
    node_sets: dict[str, Array] = field(default_factory=dict)
