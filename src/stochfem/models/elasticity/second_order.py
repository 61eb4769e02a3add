"""The check that a body is not so slender that it is nonlinear, as a wall under load or a clamped strip is."""

from collections.abc import Mapping

import numpy as np

from stochfem.core.cautions import Cause
from stochfem.models.elasticity.outputs import DisplacementOperator, Solution, StressOperator
from stochfem.models.elasticity.spec import ElasticOutput
from stochfem.models.theory import AFFECTED_SHARE, Effect, TheoryCheck
from stochfem.numerics.fem.elasticity import ElasticBody
from stochfem.numerics.fem.large_rotations import nonlinear_response

# In any body the change is about as large as the strain, which linear theory neglects by definition. Only a slender
# body turns so far that the change is this many times larger.
_AMPLIFICATION = 10
# A change in a small stress, as on a neutral axis, is judged against this share of the body's largest stress.
_SMALL_STRESS = 0.05


def second_order_check(
    body: ElasticBody,
    solution: Solution,
    operators: Mapping[str, DisplacementOperator | StressOperator],
    outputs: Mapping[str, ElasticOutput],
    when: str,
) -> TheoryCheck:
    """Return what the geometric stiffness and the stretching add to each output, in the run that was solved last.

    A body with large strains is not judged, since its study is most likely dimensionless. Cut cells have no stresses at
    their Gauss points, so a body with such cells is checked without the stretching.
    """
    materials = solution.materials
    stretches = not any(len(cells.rows) for cells in solution.layered)
    response = nonlinear_response(body, materials.lam, materials.mu, solution.displacements, stretches)
    if response.largest_strain > AFFECTED_SHARE:
        return TheoryCheck()
    displaced = solution._replace(displacements=response.displacements)
    effects = {}
    for name, operator in operators.items():
        size = operator.size(solution)
        noise = 0.0
        if isinstance(operator, StressOperator) and stretches:
            value = operator.with_stretching(displaced, response)
            size = max(size, _SMALL_STRESS * response.largest_stress)
            noise = response.ripple
        else:
            value = operator(displaced)
        change = value - operator(solution)
        if np.abs(change).max() > _AMPLIFICATION * response.largest_strain * size + noise:
            share = np.abs(change).max() / size
            finding = f"the stresses, acting on the displaced body, change {name} by about {100 * share:.0f} %"
            caution = Cause.LARGE_DISPLACEMENT.caution(name, finding=finding, when=when)
            effects[name] = Effect(outputs[name].scale * change, share, caution)
    return TheoryCheck(effects=effects)
