"""The published values, as the files under config/published give them. Only the replication reads these."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Number, Positive, Section, Text, one_or_more
from stochfem.study.document import read_document
from stochfem.study.validation import validate

Texts = Annotated[list[Text], one_or_more(str)]


class PrintedLine(Section):
    """A row or a column of a printed table. Every list has one entry, or one for each published value."""

    noun: ClassVar[str] = "a line of a table"

    quantity: Text
    """What the values are, such as `mean`, `quantile`, `total` or `beta`."""
    variant: Texts = ["base"]  # noqa: RUF012
    at: Texts = [""]  # noqa: RUF012
    """Which one of the quantity is meant: a threshold's position from 1, a quantile's level, or an input's name."""
    method: Text = "mc"
    using: Literal["model", "surrogate"] = "surrogate"
    published: Texts
    """The values as text, exactly as printed, since their digits tell how they were rounded."""
    scale: Positive = 1
    """The factor that converts the printed unit to the study's."""
    reference: Texts | None = None
    """The paper's own reference for each value, if the values are a surrogate's estimates."""
    sampling: Annotated[list[Number], one_or_more(float)] = [0]  # noqa: RUF012
    """The stated half-width of the sampling error at 95 %. For pf or beta, it is a fraction of pf."""
    tolerance: Positive | None = None
    """A relative tolerance, where the problem has one of its own."""
    causes: dict[Text, Text] = Field(default_factory=dict)
    """The known cause of each difference from our value, by the value's position from 1."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        """Raise an InputError if a list has neither one entry nor one for each published value."""
        for key in self.given("variant", "at", "reference", "sampling"):
            if len(getattr(self, key)) not in (1, len(self.published)):
                raise InputError("give one entry, or one for each published value", key)
        return self


class PrintedTable(Section):
    """A table in a paper, which `source` cites."""

    noun: ClassVar[str] = "a table"

    source: Text
    context: bool = False
    """Whether the study is a stand-in, whose values are set beside these and never judged."""
    lines: list[PrintedLine]


class Publications(Section):
    """The content of one file: all the printed tables for one study."""

    noun: ClassVar[str] = "a file of published values"

    tables: list[PrintedTable]


def rounding_error(printed: str) -> float:
    """Return half a unit in the last digit of a printed number, such as 0.005 for '2.78'."""
    return 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)


def read_published(path: Path) -> list[PrintedTable]:
    """Return the printed tables in a YAML file, or raise an InputError that names the line of a mistake."""
    document = read_document(path)
    try:
        return validate(Publications, document.data).tables
    except InputError as error:
        raise document.error(error.problem, *error.keys) from None
