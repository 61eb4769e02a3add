"""The check that a plane body is not so slender that its stresses add to its bending, as in a wall under load."""

from collections.abc import Iterator, Mapping

import numpy as np

from stochfem.core.cautions import Cause, Caution
from stochfem.models.plane.outputs import DisplacementOperator, Solution, StressOperator
from stochfem.numerics.fem.elasticity import PlaneElasticity

# An output is affected if it changes by this share of its size, as in a frame.
_AFFECTED = 0.05
# In any body the change is about as large as the strain, which linear theory neglects by definition. Only a slender
# body turns so far that the change is this many times larger.
_AMPLIFICATION = 10


def second_order_cautions(
    body: PlaneElasticity, solution: Solution, operators: Mapping[str, DisplacementOperator | StressOperator]
) -> Iterator[Caution]:
    """Yield a caution for each output that the geometric stiffness changes in the run that the body solved last.

    A body with large strains is not judged, since its study is most likely dimensionless.
    """
    materials = solution.materials
    added, strain = body.second_order_displacements(materials.lam, materials.mu, solution.displacements)
    if strain > _AFFECTED:
        return
    displaced = solution._replace(displacements=solution.displacements + added)
    for name, operator in operators.items():
        change = np.abs(operator(displaced) - operator(solution)).max()
        size = operator.size(solution)
        if change > max(_AFFECTED, _AMPLIFICATION * strain) * size:
            finding = f"the stresses, acting on the displaced body, change {name} by about {100 * change / size:.0f} %"
            yield Cause.LARGE_DISPLACEMENT.caution(name, finding=finding, when="with every input at its mean")
