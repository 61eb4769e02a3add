"""The loop of a design that grows until its surrogates reach a target error."""

from typing import ClassVar

from stochfem.analyses.context import Context, Round
from stochfem.analyses.interface import Loop, Need


class DesignGrowth(Loop):
    """The loop that enlarges a design, one size in each round, while the error of its fit is too large."""

    name: ClassVar[str] = "growth"
    needs: ClassVar[tuple[Need, ...]] = (Need.GROWING_FIT,)

    sizes: list[int]
    target_error: float

    def next_round(self, context: Context, previous: Round | None, number: int) -> Round:
        """Return a round that asks for the next size, or a last round if the fit is good enough or cannot improve."""
        outcome = context.fit_outcome(self.sizes[number])
        is_largest = number == len(self.sizes) - 1
        if outcome.stopped or outcome.error <= self.target_error or is_largest:
            return Round()
        return Round(design_size=self.sizes[number + 1])
