"""The cautions on keys of an elastic model that are valid, but were probably meant otherwise."""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.models.base import Model
from stochfem.models.elasticity.spec import ElasticSpec
from stochfem.models.sample import Sample
from stochfem.numerics.fem.mesh import Mesh

# Under a vertical load, the ground moves sideways by less than this share of its largest settlement.
_MOSTLY_VERTICAL = 0.5


def thickness_cautions(spec: ElasticSpec, mesh: Mesh, is_axisymmetric: bool) -> Iterator[Caution]:
    """Yield a caution for a thickness without an analysis, and one if the mesh file states another thickness.

    The file's matters if it has several, or if a load is given as a force. A file's only thickness of 1 is a default.
    """
    has_lateral_strain = any(material.nu.names or material.nu({}) for material in spec.materials)
    if spec.thickness != 1 and not (spec.analysis or mesh.origin.analysis) and has_lateral_strain:
        yield Cause.DEFAULT_ANALYSIS.caution(thickness=spec.thickness)
    thicknesses = sorted(mesh.origin.thicknesses)
    matters = len(thicknesses) > 1 or any(load.force for load in spec.loads)
    if spec.mesh.file and matters and not is_axisymmetric and thicknesses not in ([], [1], [spec.thickness]):
        in_file = " and ".join(f"{value:g}" for value in thicknesses)
        yield Cause.DECK_THICKNESS.caution(file=spec.mesh.file.name, found=in_file, thickness=spec.thickness)


def settlement_along_y_cautions(spec: ElasticSpec, displacements: Array) -> Iterator[Caution]:
    """Yield a caution for each output '-y' of a solid that moves mostly along z, if no output asks for that."""
    if any(output.displacement in ("z", "-z") for output in spec.outputs.values()):
        return
    _, along_y, along_z = np.abs(displacements).max(axis=0)
    for name, output in spec.outputs.items():
        if output.displacement == "-y" and along_y < _MOSTLY_VERTICAL * along_z:
            yield Cause.Y_AS_VERTICAL.caution(name, finding=f"{name} is along -y, while the body moves mostly along z")


def largest_displacement_cautions(spec: ElasticSpec, model: Model, means: Sample) -> Iterator[Caution]:
    """Yield a caution for each `largest` displacement that is nowhere positive at the means.

    A stress is not judged so, since one may well ask whether a body under compression has any tension.
    """
    outputs = {name: output for name, output in spec.outputs.items() if output.displacement and output.largest}
    values = model.solve(means) if outputs else {}
    for name, output in outputs.items():
        if values[name] <= 0:
            direction = f"{output.displacement} after its 'scale'" if output.scale < 0 else output.displacement
            yield Cause.LARGEST_IS_LEAST.caution(name, name=name, direction=direction)
