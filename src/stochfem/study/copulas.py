"""The `copulas` section, which joins sets of inputs by Clayton, Gumbel, Frank, Student or Gaussian copulas."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.schema_blocks import Number, Section, Text, Whole, choice
from stochfem.numerics.probability.copula_families import (
    COPULA_FAMILIES,
    LARGEST_TAU,
    LEAST_DOF,
    MOST_DOF,
    MOST_JOINED,
    ROTATIONS,
    copula_block,
    is_independence,
)
from stochfem.numerics.probability.dependence import Block
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.marginals import Marginal
from stochfem.readers.cells import holds_number

# Keys under which other programs take a copula's own parameter, and its degrees of freedom.
_PARAMETER_KEYS = ("theta", "rho", "alpha", "par", "parameter", "parameters", "correlation")
_DOF_KEYS = ("nu", "df", "par2")


class CopulaSpec(Section):
    """One copula, which joins two or more random inputs. Every pair of them has the same dependence."""

    noun: ClassVar[str] = "a copula"

    family: Annotated[str, choice(COPULA_FAMILIES)]
    """Which extremes occur together: low ones for clayton, high for gumbel, both for student, and else neither."""
    inputs: list[Text]
    """The names of 2 to 10 continuous random inputs. Their order matters only to a rotation by 90 or 270 degrees."""
    tau: Number
    """Kendall's tau of each pair of the inputs, from -0.99 to 0.99. It is negative with a rotation by 90 or 270."""
    dof: Number | None = None
    """The degrees of freedom of a student copula, from 2 to 1000. The fewer, the more often extremes coincide."""
    rotation: Whole = 0
    """In degrees: 90 reflects the first input, 270 the second, and 180 all of them."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the data as they are, or raise an InputError if they follow another program's convention."""
        if not isinstance(data, Mapping):
            return data
        if str(data.get("rotation")).startswith("-"):
            raise InputError("a rotation is not negative; add 360, and give 90, 180 or 270", "rotation")
        for key in ("tau", "dof"):
            if isinstance(data.get(key), str) and not holds_number(data[key]):
                raise InputError(
                    f"'{data[key]}' is not a number, and a copula takes no formula or constant; write its value",
                    key,
                )
        if data.get("family") in ("t", "normal"):
            name = "student" if data["family"] == "t" else "gaussian"
            raise InputError(f"'{data['family']}' is not one of the choices; did you mean '{name}'?", "family")
        return data

    @classmethod
    def remedy_for(cls, key: str, known: list[str]) -> str:
        """Return the advice for an unknown key. A copula's own parameter gets its conversion to tau."""
        if key in _PARAMETER_KEYS:
            return (
                "give Kendall's 'tau': theta / (theta + 2) for clayton, 1 - 1/theta for gumbel, and "
                "2 asin(rho) / pi for student and gaussian"
            )
        return "did you mean 'dof'?" if key in _DOF_KEYS else super().remedy_for(key, known)

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        """Raise an InputError unless the keys define a copula."""
        count = len(self.inputs)
        if count < 2:
            raise InputError("a copula joins at least two inputs; list them like [v, wave]", "inputs")
        if count > MOST_JOINED:
            raise InputError(
                f"{count} inputs are over the limit of {MOST_JOINED} for one copula; list fewer, or use 'correlation'",
                "inputs",
            )
        if abs(self.tau) > LARGEST_TAU:
            raise InputError(
                f"tau must lie between -{LARGEST_TAU} and {LARGEST_TAU}; give Kendall's tau and not the copula's "
                "parameter, or use one input for two that always move together",
                "tau",
            )
        if self.rotation not in ROTATIONS:
            raise InputError(f"a copula cannot be rotated by {self.rotation} degrees; give 90, 180 or 270", "rotation")
        self._check_dof()
        copula_block(self.family, self.tau, self.dof, self.rotation, range(count))
        return self

    def _check_dof(self) -> None:
        """Raise an InputError unless a Student copula, and no other, has degrees of freedom within the limits."""
        if self.dof is None:
            if self.family == "student":
                raise InputError("a student copula needs its degrees of freedom; add a key such as 'dof: 4'")
        elif self.family != "student":
            raise InputError(f"a {self.family} copula has no degrees of freedom; remove 'dof', or use student", "dof")
        elif not LEAST_DOF <= self.dof <= MOST_DOF:
            remedy = "raise it" if self.dof < LEAST_DOF else "remove it, and use 'family: gaussian'"
            raise InputError(f"dof must lie between {LEAST_DOF} and {MOST_DOF}; {remedy}", "dof")

    @property
    def is_independence(self) -> bool:
        """Whether the copula leaves its inputs independent."""
        return is_independence(self.family, self.tau)

    @property
    def joint_extremes(self) -> str:
        """The extremes of the inputs that occur together however rare they are (tail dependence), in words."""
        if self.family in ("frank", "gaussian") or self.is_independence:
            return "none"
        if self.family == "student":
            return {1: "all high, or all low", 0: "any", -1: "high with low"}[(self.tau > 0) - (self.tau < 0)]
        unreflected, reflected = ("low", "high") if self.family == "clayton" else ("high", "low")
        first = reflected if self.rotation in (90, 180) else unreflected
        second = reflected if self.rotation in (180, 270) else unreflected
        return f"all {first}" if first == second else f"{first} {self.inputs[0]} with {second} {self.inputs[1]}"

    def block(self, names: list[str]) -> Block:
        """Return the copula's block in a joint distribution of the variables with these names.

        The inputs are conditioned on each other in the order of their names. So no order in the study file changes the
        transformation, on which FORM and a surrogate depend.
        """
        columns = [names.index(name) for name in self.inputs]
        order = sorted(range(len(columns)), key=self.inputs.__getitem__)
        return copula_block(self.family, self.tau, self.dof, self.rotation, columns, order)


def _require_joinable(
    name: str, marginals: Mapping[str, Marginal], constants: Collection[str], fields: Collection[str]
) -> None:
    """Raise an InputError unless the name is that of a continuous random input."""
    if name in fields:
        raise InputError(f"'{name}' is a field, and a copula joins only inputs; join fields under 'correlation'")
    if name in constants:
        raise InputError(f"'{name}' is a constant; give it a 'distribution', or remove it from the copula")
    if name not in marginals:
        raise InputError(f"'{name}' is not a random input; {suggest(name, marginals)}")
    if isinstance(marginals[name], Discrete):
        raise InputError(f"'{name}' is discrete, and a copula joins only continuous inputs; remove it")


def copula_blocks(
    copulas: list[CopulaSpec],
    marginals: Mapping[str, Marginal],
    constants: Collection[str],
    fields: Collection[str],
    correlated: Collection[str],
) -> list[Block]:
    """Return the block of each copula that makes its inputs dependent, with the columns of the inputs' `marginals`.

    An InputError is raised for a name that is not a continuous random input, that stands in the copulas twice, or that
    is among the `correlated` names of the section `correlation`.
    """
    joined: set[str] = set()
    for i, copula in enumerate(copulas):
        for k, name in enumerate(copula.inputs):
            with within(i, "inputs", k):
                _require_joinable(name, marginals, constants, fields)
                if name in copula.inputs[:k]:
                    raise InputError(f"'{name}' is listed twice; list each input once")
                if name in joined:
                    raise InputError(
                        f"'{name}' is in another copula already, and can be in only one; list all these inputs in one "
                        "copula, or give their pairs under 'correlation' instead"
                    )
                if name in correlated:
                    raise InputError(
                        f"'{name}' is under 'correlation' too, and can have only one copula; remove it there or here"
                    )
            joined.add(name)
    return [copula.block(list(marginals)) for copula in copulas if not copula.is_independence]
