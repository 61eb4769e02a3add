"""What a model finds when it checks its own theory against the solution of one run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from stochfem.core.arrays import Quantity
from stochfem.core.cautions import Caution

# An output's mean and std are in doubt if the theory errs by this share of the output.
AFFECTED_SHARE = 0.05
AT_THE_MEANS = "with every input at its mean"


class Effect(NamedTuple):
    """What the theory leaves out of one output."""

    change: Quantity
    """What a better theory would add to the output, in the output's own unit."""
    share: float
    """The size of that change, as a share of the output."""
    caution: Caution
    """The caution to give if the change matters."""


@dataclass(frozen=True)
class TheoryCheck:
    """The ways in which the solution of one run contradicts the model's theory."""

    breaches: list[Caution] = field(default_factory=list)
    """The cautions on errors of unknown size, which affect every output."""
    effects: Mapping[str, Effect] = field(default_factory=dict)
    """The errors that could be measured, however small, by the name of the output."""

    def cautions(self) -> list[Caution]:
        """Return the breaches, and the cautions on the effects that are large beside their outputs."""
        return self.breaches + [effect.caution for effect in self.effects.values() if effect.share > AFFECTED_SHARE]
