"""Published values, as the files under config/published give them. Only the replication reads these."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Number, Positive, Section, Text, one_or_more
from stochfem.study.document import read_document
from stochfem.study.validation import validate

Texts = Annotated[list[Text], one_or_more(str)]


class Printed(Section):
    """A row or a column of a printed table. Every list has one entry, or one for each published value."""

    noun: ClassVar[str] = "a line of a table"

    quantity: Text
    variant: Texts = ["base"]  # noqa: RUF012
    at: Texts = [""]  # noqa: RUF012
    """The threshold's position from 1, the quantile's level, or the input."""
    method: Text = "mc"
    using: Literal["model", "surrogate"] = "surrogate"
    published: Texts
    """As printed, since the digits give the rounding."""
    scale: Positive = 1
    """What takes the printed unit to the study's."""
    reference: Texts | None = None
    """Where the value is a surrogate's estimate, the paper's own reference for it."""
    sampling: Annotated[list[Number], one_or_more(float)] = [0]  # noqa: RUF012
    """The stated half width of the sampling error at 95 %; for a probability or its index, as a share of pf."""
    tolerance: Positive | None = None
    """A relative tolerance, where the problem has one of its own."""
    causes: dict[Text, Text] = Field(default_factory=dict)
    """Why a value is known to differ, by its position from 1."""

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        for key in self.given("variant", "at", "reference", "sampling"):
            if len(getattr(self, key)) not in (1, len(self.published)):
                raise InputError("give one entry, or one for each published value", key)
        return self


class PrintedTable(Section):
    noun: ClassVar[str] = "a table"

    source: Text
    context: bool = False
    """Whether the study is a stand-in, whose values are set beside these and never judged."""
    lines: list[Printed]


class Publications(Section):
    noun: ClassVar[str] = "a file of published values"

    tables: list[PrintedTable]


def rounding(printed: str) -> float:
    """Half a unit in the last printed digit."""
    return 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)


def read_published(path: Path) -> list[PrintedTable]:
    document = read_document(path)
    try:
        return validate(Publications, document.data).tables
    except InputError as error:
        raise document.error(error.problem, *error.keys) from None
