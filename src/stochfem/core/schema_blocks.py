"""The building blocks of the study file's schema: a section of keys, and the kinds of value.

A section dumps in two ways. `plain()` can be validated again. `identity()` holds only what decides the numbers, in a
normal form, and is what the store hashes.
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
from stochfem.core.formula import PASTED, Formula
from stochfem.core.network_files import patiently

Keys = tuple[str | int, ...]
_OTHER_PARAMETERS = re.compile(
    r"(log|ln)_?(mean|std|mu|sigma)|(mean|std|mu|sigma)_?(log|ln)|mu|sigma|lambda|zeta|median", re.IGNORECASE
)
_FLUCTUATION = re.compile(r"theta|sof|.*fluctuation.*", re.IGNORECASE)


class Section(BaseModel):
    """A map of keys in a study file. Unknown keys are refused, with the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, serialize_by_alias=True)
    noun: ClassVar[str] = "this section"

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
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
        """The full form of a section that may be written in short."""
        return data

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        return cls.noun, [field.alias or key for key, field in cls.model_fields.items()]

    @classmethod
    def remedy_for(cls, key: str, known: list[str]) -> str:
        """A key that means something else than a known one must not be answered with the nearest spelling."""
        if "mean" in known and _OTHER_PARAMETERS.fullmatch(key):
            return (
                "give the 'mean' of the quantity itself, with its 'std' or 'cov'. If its logarithm is normal with mean "
                "m and std s, the mean is exp(m + s**2/2) and the cov is sqrt(exp(s**2) - 1)"
            )
        if "length" in known and "kernel" in known and _FLUCTUATION.fullmatch(key):
            return (
                "give 'length': half the scale of fluctuation for an exponential kernel, and 0.564 of it for a gaussian"
            )
        return suggest(key, known)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def one_of(self, *keys: str) -> str:
        """The one key among `keys` that is given."""
        given = self.given(*keys)
        if len(given) > 1:
            raise InputError(f"both '{given[0]}' and '{given[1]}' are given; keep one", given[1])
        if not given:
            raise InputError(f"{self.noun} needs {' or '.join(repr(key) for key in keys)}; add one")
        return given[0]

    def plain(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)

    def identity(self) -> dict[str, Any]:
        # Defaults are left out, so that a key added to the schema leaves stored runs where they are.
        return self.model_dump(mode="json", exclude_defaults=True, context="identity")


def formulas_in(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Formula]]:
    """Every formula at or below a value, with the keys that lead to it."""
    if isinstance(value, Formula):
        yield keys, value
    elif isinstance(value, Section | dict | list | tuple):
        items: Any = (
            value if isinstance(value, Section) else value.items() if isinstance(value, dict) else enumerate(value)
        )
        for key, item in items:
            yield from formulas_in(item, (*keys, key))


def _number(value: Any) -> float:
    try:
        number = (
            math.nan if isinstance(value, bool) else float(value.translate(PASTED) if isinstance(value, str) else value)
        )
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        remedy = (
            "give a fraction, such as 0.1 for 10 %"
            if "%" in str(value)
            else "write it like 2.5 or 2.1e11, with no unit"
        )
        raise InputError(f"'{str(value)[:40]}' is not a number; {remedy}")
    return number


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise InputError(f"{value} is not a whole number; round it")
    return value if isinstance(value, int) else int(_number(value))


def _formula(value: Any) -> Formula:
    return (
        value
        if isinstance(value, Formula)
        else Formula.parse(value if isinstance(value, str) else repr(_number(value)))
    )


def _dump_formula(formula: Formula, info: SerializationInfo) -> str:
    return " ".join(f"{value}/{count}" for _, value, count in formula.steps) if info.context else formula.text


def _name(name: str) -> str:
    if not name.isidentifier() or name in ("and", "or", "not", "status"):
        raise InputError(
            f"'{name}' cannot be a name; use letters, digits and _, start with a letter, and avoid and, or, not, status"
        )
    return name


def study_folder(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."))


def existing_file(value: Any, info: ValidationInfo) -> Path:
    folder = study_folder(info)
    path = folder / Path(str(value)).expanduser()
    if not patiently(path.exists):
        path = folder / str(value).replace("\\", "/")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the files in it")
    if not patiently(path.is_file) and path not in (info.context or {}).get("unwritten", ()):
        raise InputError(f"there is no file {path}; a path starts from the study file's folder")
    return path.absolute()


def _dump_file(path: Path, info: SerializationInfo) -> str:
    return file_digest(path) if info.context else str(path)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise InputError(f"{pair[0]:g} is not below {pair[1]:g}; give the lower end first")
    return pair


def listed(value: Any) -> Any:
    """One value stands for the list of it."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def one_or_more(item: Any) -> BeforeValidator:
    return BeforeValidator(listed, json_schema_input_type=item | list[item])


def choice(*tables: Iterable[str]) -> Any:
    """The annotation for a word from these tables."""
    words = [word for table in tables for word in table]

    def known(word: Any) -> str:
        if word not in words:
            raise InputError(f"'{word}' is not one of the choices; {suggest(word, words)}")
        return str(word)

    return PlainValidator(known, json_schema_input_type=Literal[tuple(words)])


def by_key(key: str, sections: Mapping[str, type[Section]]) -> tuple[PlainValidator, PlainSerializer]:
    """Annotations for a section whose keys depend on the value of one of them."""

    def validate(data: Any, info: ValidationInfo) -> Section:
        if isinstance(data, Section):
            return data
        if not isinstance(data, Mapping) or key not in data:
            raise InputError(f"'{key}' is missing; add '{key}:' with one of {', '.join(sections)}")
        if str(data[key]) not in sections:
            raise InputError(f"'{data[key]}' is not a known {key}; {suggest(data[key], sections)}", key)
        return sections[data[key]].model_validate(data, context=info.context)

    dump: Callable[[Section, SerializationInfo], Any] = lambda section, info: (  # noqa: E731
        section.identity() if info.context else section.plain()
    )
    either = Union[tuple(sections.values())]  # type: ignore[valid-type]  # noqa: UP007
    return PlainValidator(validate, json_schema_input_type=either), PlainSerializer(dump)


def _constant(value: Any) -> float:
    formula = _formula(value)
    formula.check([])
    return _number(formula.constant())


Number = Annotated[float, BeforeValidator(_number)]
Factor = Annotated[float, BeforeValidator(_constant, json_schema_input_type=float | str)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Share = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ascending)]
Name = Annotated[str, AfterValidator(_name)]
Text = Annotated[str, BeforeValidator(lambda value: value if isinstance(value, Mapping | list) else str(value))]
Value = Annotated[Formula, PlainValidator(_formula, json_schema_input_type=float | str), PlainSerializer(_dump_formula)]
File = Annotated[Path, PlainValidator(existing_file, json_schema_input_type=str), PlainSerializer(_dump_file)]
