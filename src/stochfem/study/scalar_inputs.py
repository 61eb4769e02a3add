"""The scalar inputs of a study with their dependence, and the joint distribution that they define."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Name, Section
from stochfem.numerics.probability.distributions import Normal
from stochfem.numerics.probability.joint import Block, Joint, correlated_blocks
from stochfem.numerics.probability.marginals import Marginal
from stochfem.study.correlation import Correlation, Links
from stochfem.study.inputs import Input

# The most random variables of a study, counting the random inputs and the terms of all the fields.
MAX_VARIABLES = 5000
_STANDARD_NORMAL = Normal(0.0, 1.0)


def _cholesky_blocks(links: Links) -> list[Block]:
    """Return a block for each group of correlated variables, with the Cholesky factor of its correlation matrix."""
    return [Block(columns, np.linalg.cholesky(matrix)) for columns, matrix in correlated_blocks(links)]


def _mode_blocks(field_links: Links, field_columns: list[list[int]]) -> list[Block]:
    """Return one block for each mode of correlated fields, which joins that mode's variables as the fields are joined.

    `field_columns` holds the columns of each field's variables in the joint distribution.
    """
    blocks = []
    for group in _cholesky_blocks(field_links):
        for mode_columns in zip(*(field_columns[i] for i in group.columns), strict=True):
            blocks.append(Block(list(mode_columns), group.factor))
    return blocks


class ScalarInputs(Section):
    """The part of a study that gives its scalar inputs and their correlation."""

    noun: ClassVar[str] = "a study"

    inputs: dict[Name, Input] = Field(default_factory=dict, max_length=MAX_VARIABLES)
    """The random inputs and the constants, each under the name by which the model uses it."""
    correlation: Correlation | None = None
    """The correlations between inputs, or between fields. Default: all are independent."""

    @property
    def input_names(self) -> list[str]:
        """The names of all the inputs, both random and constant."""
        return list(self.inputs)

    @property
    def constants(self) -> dict[str, float]:
        """The value of each constant input, by its name."""
        return {name: entry.value for name, entry in self.inputs.items() if entry.value is not None}

    @property
    def random_inputs(self) -> list[str]:
        """The names of the inputs that have a distribution."""
        return [name for name, entry in self.inputs.items() if entry.value is None]

    @property
    def discrete(self) -> dict[str, list[float]]:
        """The possible values of each discrete input, by its name."""
        return {name: entry.values for name, entry in self.inputs.items() if entry.values}

    def field_links(self) -> Links:
        """Return the copula's parameters between fields. There are none here; `Problem` overrides this."""
        return {}

    def joint(self, field_terms: Mapping[str, int] | None = None, field_links: Links | None = None) -> Joint:
        """Return the joint distribution of the random inputs, in their order, followed by the variables of each field.

        `field_terms` gives each field's number of standard normal variables. `field_links` replaces the study's own
        correlations between the fields.
        """
        field_terms = field_terms or {}
        marginals: dict[str, Marginal] = {}
        for name, entry in self.inputs.items():
            if entry.distribution:
                with within("inputs", name):
                    marginals[name] = entry.marginal()
        blocks = []
        if self.correlation:
            with within("correlation"):
                blocks = _cholesky_blocks(self.correlation.copula_parameters(marginals, field_terms))
        field_columns = {}
        for name, terms in field_terms.items():
            field_columns[name] = list(range(len(marginals), len(marginals) + terms))
            marginals |= {f"{name}[{k + 1}]": _STANDARD_NORMAL for k in range(terms)}
        if field_links is None:
            field_links = self.field_links()
        blocks += _mode_blocks(field_links, list(field_columns.values()))
        if not marginals:
            raise InputError("nothing is random; give an input a 'distribution', or add a field", "inputs")
        if len(marginals) > MAX_VARIABLES:
            raise InputError(
                f"{len(marginals):,} variables are over the limit of {MAX_VARIABLES:,}; keep fewer terms", "fields"
            )
        return Joint(list(marginals), list(marginals.values()), blocks, field_columns)
