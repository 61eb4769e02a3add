"""The building blocks of the study file's schema: a section of keys, and the kinds of value.

A section is converted to plain data in two ways. The result of `plain()` can be validated again. That of `identity()`
holds only what decides the numbers, in a normal form, and is what the store hashes.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Union

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    model_validator,
)

from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, suggest
from stochfem.core.formula import PASTED_OPERATORS, Formula
from stochfem.core.network_files import retry_file_access

# The keys and list indices that lead from the top of a study to a value.
Keys = tuple[str | int, ...]
# Keys that users take from other conventions: for the parameters of a lognormal, and for the scale of fluctuation.
_LOGNORMAL_PARAMETERS = re.compile(
    r"(log|ln)_?(mean|std|mu|sigma)|(mean|std|mu|sigma)_?(log|ln)|mu|sigma|lambda|zeta|median", re.IGNORECASE
)
_SCALE_OF_FLUCTUATION = re.compile(r"theta|sof|.*fluctuation.*", re.IGNORECASE)


class Section(BaseModel):
    """A map of keys in a study file. Unknown keys are refused, with the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, serialize_by_alias=True)
    # What error messages call the section.
    noun: ClassVar[str] = "this section"

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        """Return the section's data in full form without its None values, or raise an InputError for an unknown key."""
        if isinstance(data, cls):
            return data
        data = cls.expand(data)
        if not isinstance(data, Mapping):
            raise InputError(f"{cls.noun} needs keys with values, such as '{next(iter(cls.model_fields))}: ...'")
        noun, known = cls.known_keys(data)
        for key, value in data.items():
            if key not in known:
                remedy = cls.remedy_for(str(key), known)
                if value is None and re.match(r"\d", str(key)):
                    remedy = "write decimals with a point and no thousands separator, and quote a formula with commas"
                elif value is None and re.match(r"\w+[:=]", str(key)):
                    remedy = "write a colon and a space between a key and its value"
                raise InputError(f"'{key}' is not a key of {noun}; {remedy}", str(key))
        return {key: value for key, value in data.items() if value is not None}

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the full form of the section's data. A subclass that has a short form overrides this."""
        return data

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return what error messages call the section, and the keys that it accepts. A subclass may look at `data`."""
        return cls.noun, [field.alias or key for key, field in cls.model_fields.items()]

    @classmethod
    def remedy_for(cls, key: str, known: list[str]) -> str:
        """Return the advice for an unknown key, which is usually the nearest known key.

        A key such as `sigma` or `theta` means something else than any known key, so it gets a conversion instead.
        """
        if "mean" in known and _LOGNORMAL_PARAMETERS.fullmatch(key):
            return (
                "give the 'mean' of the quantity itself, with its 'std' or 'cov'. If its logarithm is normal with mean "
                "m and std s, the mean is exp(m + s**2/2) and the cov is sqrt(exp(s**2) - 1)"
            )
        if "length" in known and "kernel" in known and _SCALE_OF_FLUCTUATION.fullmatch(key):
            return (
                "give 'length': half the scale of fluctuation for an exponential kernel, and 0.564 of it for a gaussian"
            )
        return suggest(key, known)

    def given(self, *keys: str) -> list[str]:
        """Return those of `keys` that have a value other than None."""
        return [key for key in keys if getattr(self, key) is not None]

    def one_of(self, *keys: str) -> str:
        """Return the only one of `keys` that has a value, or raise an InputError if none or several have."""
        given = self.given(*keys)
        if len(given) > 1:
            raise InputError(f"both '{given[0]}' and '{given[1]}' are given; keep one", given[1])
        if not given:
            raise InputError(f"{self.noun} needs {' or '.join(repr(key) for key in keys)}; add one")
        return given[0]

    def plain(self) -> dict[str, Any]:
        """Return the section as JSON data without default values, which can be validated again."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def identity(self) -> dict[str, Any]:
        """Return the section as the JSON data that the store hashes: files as digests, formulas as their steps."""
        # Defaults are left out, so that a key added to the schema leaves stored runs where they are.
        return self.model_dump(mode="json", exclude_defaults=True, context="identity")


def formulas_in(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Formula]]:
    """Yield every formula at or below a value of the study, with the keys that lead to it."""
    return instances_in(value, Formula, keys)


def instances_in(value: Any, kind: type, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """Yield every instance of a type at or below a value of the study, with the keys that lead to it."""
    if isinstance(value, kind):
        yield keys, value
        return
    items: Iterable[tuple[str | int, Any]] = ()
    if isinstance(value, Section):
        items = value
    elif isinstance(value, dict):
        items = value.items()
    elif isinstance(value, list | tuple):
        items = enumerate(value)
    for key, item in items:
        yield from instances_in(item, kind, (*keys, key))


def _to_number(value: Any) -> float:
    """Return a number or its text as a finite float, or raise an InputError. True and False are not numbers."""
    source = value.translate(PASTED_OPERATORS) if isinstance(value, str) else value
    try:
        number = float(source)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isfinite(number) and not isinstance(value, bool):
        return number
    if "%" in str(value):
        remedy = "give a fraction, such as 0.1 for 10 %"
    else:
        remedy = "write it like 2.5 or 2.1e11, with no unit"
    raise InputError(f"'{str(value)[:40]}' is not a number; {remedy}")


def _to_integer(value: Any) -> int:
    """Return a whole number, such as 3, 3.0 or "1e3", as an int, or raise an InputError."""
    number = _to_number(value)
    if not number.is_integer():
        raise InputError(f"{value} is not a whole number; round it")
    return value if isinstance(value, int) else int(number)


def _to_formula(value: Any) -> Formula:
    """Return a text, a number or a formula as a formula, or raise an InputError."""
    if isinstance(value, Formula):
        return value
    return Formula.parse(value if isinstance(value, str) else repr(_to_number(value)))


def _dump_formula(formula: Formula, info: SerializationInfo) -> str:
    """Return a formula as text: its steps in postfix order for `Section.identity`, and otherwise as it was typed."""
    return " ".join(f"{token}/{count}" for _, token, count in formula.steps) if info.context else formula.text


RESERVED_NAMES = ("and", "or", "not", "status")


def _check_name(name: str) -> str:
    """Return the name unchanged, or raise an InputError if it is not an identifier or is a reserved word."""
    if not name.isidentifier() or name in RESERVED_NAMES:
        raise InputError(
            f"'{name}' cannot be a name; use letters, digits and _, start with a letter, and avoid and, or, not, status"
        )
    return name


def study_folder(info: ValidationInfo) -> Path:
    """Return the folder of the study file that is being validated, from which its relative paths start."""
    return Path((info.context or {}).get("folder", "."))


def existing_file(value: Any, info: ValidationInfo) -> Path:
    """Return the absolute path of a file that the study names, or raise an InputError if there is no such file.

    Backslashes are tried as separators too. A path that the validation context lists as "unwritten" need not exist.
    """
    folder = study_folder(info)
    path = folder / Path(str(value)).expanduser()
    if not retry_file_access(path.exists):
        path = folder / str(value).replace("\\", "/")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the files in it")
    if not retry_file_access(path.is_file) and path not in (info.context or {}).get("unwritten", ()):
        raise InputError(f"there is no file {path}; a path starts from the study file's folder")
    return path.absolute()


def _dump_file(path: Path, info: SerializationInfo) -> str:
    """Return the digest of a file's content for `Section.identity`, and otherwise its path."""
    return file_digest(path) if info.context else str(path)


def _check_ascending(pair: tuple[float, float]) -> tuple[float, float]:
    """Return the pair unchanged, or raise an InputError unless its first number is below its second."""
    if pair[0] >= pair[1]:
        raise InputError(f"{pair[0]:g} is not below {pair[1]:g}; give the lower end first")
    return pair


def as_list(value: Any) -> Any:
    """Return a list, tuple, range or array as a list, and any other value as a list of that one item."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def one_or_more(item: Any) -> BeforeValidator:
    """Return a validator that lets a list of items of this type be written as a single item."""
    return BeforeValidator(as_list, json_schema_input_type=item | list[item])


def choice(*tables: Iterable[str]) -> Any:
    """Return a validator that accepts only a word from these collections, and otherwise suggests the nearest one."""
    words = [word for table in tables for word in table]

    def check_word(word: Any) -> str:
        """Return the word, or raise an InputError if it is not one of the choices."""
        if word not in words:
            raise InputError(f"'{word}' is not one of the choices; {suggest(word, words)}")
        return str(word)

    return PlainValidator(check_word, json_schema_input_type=Literal[tuple(words)])


def section_by_key(
    key: str,
    sections: Mapping[str, type[Section]],
    choose: Callable[[Mapping[str, Any]], type[Section]] | None = None,
) -> tuple[PlainValidator, PlainSerializer]:
    """Return the validator and the serialiser for a section whose class is chosen by the value of one of its keys.

    For example, the `kind` of a model picks its class from `sections`. `choose` may pick a subclass by the data.
    """

    def validate(data: Any, info: ValidationInfo) -> Section:
        """Return the data as a section of the class that its key names."""
        if isinstance(data, Section):
            return data
        if not isinstance(data, Mapping) or key not in data:
            raise InputError(f"'{key}' is missing; add '{key}:' with one of {', '.join(sections)}")
        if str(data[key]) not in sections:
            raise InputError(f"'{data[key]}' is not a known {key}; {suggest(data[key], sections)}", key)
        section = choose(data) if choose else sections[data[key]]
        return section.model_validate(data, context=info.context)

    def dump(section: Section, info: SerializationInfo) -> Any:
        """Return the section's `identity()` inside another section's identity, and otherwise its `plain()`."""
        return section.identity() if info.context else section.plain()

    any_section = Union[tuple(sections.values())]  # type: ignore[valid-type]  # noqa: UP007
    return PlainValidator(validate, json_schema_input_type=any_section), PlainSerializer(dump)


def _evaluate_constant(value: Any) -> float:
    """Return the value of a number or of a formula without variables, such as `180/pi`."""
    formula = _to_formula(value)
    formula.check([])
    return _to_number(formula.constant())


# The kinds of value in a study file.
Number = Annotated[float, BeforeValidator(_to_number)]
# A number that may be written as a formula without variables.
ConstantExpression = Annotated[float, BeforeValidator(_evaluate_constant, json_schema_input_type=float | str)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_to_number)]
# A fraction strictly between 0 and 1.
Share = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_to_number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_to_integer)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_to_integer)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_check_ascending)]
Name = Annotated[str, AfterValidator(_check_name)]
Text = Annotated[str, BeforeValidator(lambda value: value if isinstance(value, Mapping | list) else str(value))]
# A number or a formula.
Value = Annotated[
    Formula, PlainValidator(_to_formula, json_schema_input_type=float | str), PlainSerializer(_dump_formula)
]
File = Annotated[Path, PlainValidator(existing_file, json_schema_input_type=str), PlainSerializer(_dump_file)]
