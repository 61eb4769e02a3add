"""An entry of the `inputs` section: a random input, or a constant."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, SerializationInfo, model_serializer, model_validator

from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Number, Section, Text
from stochfem.numerics.probability.distribution_keys import (
    InputDistribution,
    distribution_name,
    require_keys_of_its_kind,
    stated_marginal,
    without_default_parameters,
)
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.parameters import DISTRIBUTIONS
from stochfem.numerics.probability.scipy_families import is_scipy_name
from stochfem.study.fitted_data import Data, FittedData, fitted_data
from stochfem.study.frozen_distributions import with_frozen_as_keys
from stochfem.study.parameter_formulas import (
    Parameter,
    PositiveParameter,
    ProbabilityParameter,
    ScipyParameter,
    as_numbers,
)

if TYPE_CHECKING:
    from stochfem.readers.site.samples import MeasuredSample

_PARAMETERS = ("mean", "std", "cov", "lower", "mode", "upper", "values", "probabilities", "parameters")


class Labelled(Section):
    """A section that may have a unit and a description. These are labels, and change no result."""

    unit: Text | None = None
    """The unit, as a label for figures and tables. Nothing is converted."""
    description: Text | None = None
    """A few words for the report on what this quantity is."""

    @model_serializer(mode="wrap")
    def _dump_without_labels_in_identity(self, dump: Any, info: SerializationInfo) -> Any:
        """Return the section as data. For `Section.identity` the labels are left out, so they affect no stored run."""
        data = dump(self)
        if not info.context:
            return data
        return without_default_parameters({key: item for key, item in data.items() if key not in Labelled.model_fields})


class Input(Labelled):
    """A random input, or a constant. The short form of a constant is its number."""

    noun: ClassVar[str] = "an input"

    distribution: InputDistribution | None = None
    """The probability distribution of a random input, which decides the other keys. `scipy.NAME` is one of SciPy."""
    value: Number | None = None
    """The value of a constant, in place of a distribution."""
    mean: Parameter | None = None
    """The mean of the quantity itself, never of its logarithm."""
    std: PositiveParameter | None = None
    """The standard deviation of the quantity itself, never of its logarithm."""
    cov: PositiveParameter | None = None
    """The coefficient of variation, std over the absolute mean, in place of `std`. Write 0.1 for 10 %."""
    lower: Parameter | None = None
    """The lower end of a uniform, loguniform, triangular or beta distribution."""
    mode: Parameter | None = None
    """The most likely value of a triangular distribution."""
    upper: Parameter | None = None
    """The upper end of a uniform, loguniform, triangular or beta distribution."""
    values: Annotated[list[Parameter], Field(min_length=2, max_length=1000)] | None = None
    """The values that a discrete input can take."""
    probabilities: list[ProbabilityParameter] | None = None
    """The probability of each of the `values` of a discrete input. Default: all are equally likely."""
    parameters: dict[Text, ScipyParameter] | None = None
    """The parameters of a `scipy.NAME` distribution under SciPy's own names: its shapes, `loc` and `scale`."""
    truncate: tuple[Parameter | None, Parameter | None] | None = None
    """The limits [lower, upper] at which the distribution is cut off; either may be null. The other parameters
    describe the distribution before the cut.
    """
    data: Data | None = None
    """Test results to which the distribution is fitted, in place of its parameters."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section in full form, in which a bare number stands under `value`."""
        data = with_frozen_as_keys(data)
        return data if isinstance(data, Mapping) or data is None else {"value": data}

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return what messages call this input, and the keys that a constant or its distribution accepts."""
        name = data.get("distribution")
        if name is None and "value" in data:
            return "a constant", ["value", *Labelled.model_fields]
        if name is None:
            return super().known_keys(data)
        with within("distribution"):
            name = distribution_name(name, DISTRIBUTIONS)
        require_keys_of_its_kind(data)
        forms = [("parameters",)] if is_scipy_name(name) else DISTRIBUTIONS[name].forms
        parameters = list(dict.fromkeys(key for form in forms for key in form))
        if "std" in parameters:
            parameters.append("cov")
        return f"a {name} input", [*parameters, "truncate", "data", "distribution", *Labelled.model_fields]

    @model_validator(mode="after")
    def _require_value_or_distribution(self) -> Self:
        """Raise an InputError if the input has neither a value nor a distribution."""
        if self.value is None and self.distribution is None:
            raise InputError(f"'distribution' is missing; add one of {', '.join(DISTRIBUTIONS)}")
        return self

    @property
    def fitted(self) -> FittedData | None:
        """The input's data with their fitted distribution, if it has data."""
        return self.data if isinstance(self.data, FittedData) else None

    def _given_parameters(self) -> dict[str, Any]:
        """Return the parameters that the study gives, by their keys."""
        return {key: as_numbers(getattr(self, key)) for key in self.given(*_PARAMETERS)}

    def fitted_to(self, sample: "MeasuredSample") -> FittedData:
        """Return a sample with the most likely distribution of this input's family."""
        return fitted_data(
            sample, str(self.distribution), self._given_parameters(), as_numbers(self.truncate or (None, None))
        )

    def marginal(self) -> Marginal:
        """Return the distribution of a random input, after any truncation."""
        parameters = self.fitted.stated if self.fitted else self._given_parameters()
        return stated_marginal(str(self.distribution), parameters, as_numbers(self.truncate), "input")
