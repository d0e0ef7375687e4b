"""The kinds of value that a study file's keys take."""

import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(?![\d,.])(.*?)\s*")


class Amount(NamedTuple):
    number: float
    unit: str | None = None

    def __str__(self) -> str:
        return f"{self.number:g} {self.unit or ''}".strip()


def is_number(given: Any) -> bool:
    return isinstance(given, int | float | np.number) and not isinstance(given, bool) and bool(np.abs(given) < 1e308)


def _amount(given: Any) -> Amount:
    amount = None
    if is_number(given):
        amount = Amount(float(given))
    elif isinstance(given, str) and (parts := _NUMBER_AND_UNIT.fullmatch(given.replace(" 1/", " /"))):
        amount = Amount(float(parts[1]), re.sub("^/", "1/", parts[2]) or None)
    if amount is None or not math.isfinite(amount.number):
        raise ValueError(f'{given!r} is not a finite number, or a number with a unit such as "0.5 mL"')
    return amount


def is_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range | np.ndarray)


def read_amounts(given: Any) -> Amount | list[Amount]:
    if not is_list(given):
        return _amount(given)
    if not len(given):
        raise ValueError("the list is empty: give at least one value")
    return [_amount(each) for each in given]


def _labels(given: Any) -> list[str | float | bool]:
    labels = list(given) if is_list(given) else [given]
    if not all(isinstance(each, str | bool) or is_number(each) for each in labels):
        raise ValueError(f"{given!r} must be a word, a number or a list of them; put a date in quotation marks")
    return labels


def read_count(given: Any) -> str | int:
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise ValueError(f"{given!r} must be a column's header or a whole number")
    return given


def read_headers(given: Any) -> str | list[str]:
    if not isinstance(given, str) and not (is_list(given) and len(given) and all(isinstance(e, str) for e in given)):
        raise ValueError(f"{given!r} must be a column's header in quotation marks, or a list of them")
    return given if isinstance(given, str) else list(given)


def read_shares(given: Any) -> float | dict[str, float]:
    for share in given.values() if isinstance(given, Mapping) else [given]:
        if not is_number(share) or share < 0:
            raise ValueError(f"{share!r} is not a share of zero or more; write 0.05 for 5 %")
    return dict(given) if isinstance(given, Mapping) else float(given)


def short_for(key: str) -> Callable[[Any], Any]:
    return lambda given: given if isinstance(given, Mapping) else {key: given}


def read_column(given: Any) -> Any:
    given = [given] if type(given) is int else given
    return short_for("columns" if isinstance(given, list) else "column")(given)


def plain(given: Any) -> Any:
    """What a Python caller may pass for text or a whole number."""
    return (
        os.fspath(given) if isinstance(given, os.PathLike) else int(given) if isinstance(given, np.integer) else given
    )


FileName = Annotated[str, BeforeValidator(plain)]
Whole = Annotated[int, BeforeValidator(plain)]
Value = Annotated[Amount, PlainValidator(_amount)]
Values = Annotated[Amount | list[Amount], PlainValidator(read_amounts)]
Filter = dict[str, Annotated[list[str | float | bool], PlainValidator(_labels)]]


class AbstractSection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)
