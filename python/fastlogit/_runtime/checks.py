"""Checks options. Each declares its default and what it accepts, and is checked when its dataclass is made."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import Field, field
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from .._errors import FormulaError

T = TypeVar("T")
Transform: TypeAlias = Callable[[Any], object]  # the user's function of a pandas frame
Check: TypeAlias = Callable[[str, Any], None]  # of an option's name and value; it raises if that is wrong


def check_number(name: str, value: Any, *, least: float = 0, whole: bool = False) -> None:
    """Refuses anything but a finite number, whole if asked, of at least `least`."""
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf):
        raise FormulaError(
            f"{name} must be a {'whole' if whole else 'finite'} number of at least {least}, not {value!r}."
        )


def check_count(name: str, value: object) -> None:
    check_number(name, value, least=1, whole=True)


def check_share(name: str, value: Any) -> None:
    """Refuses an elastic-net mixing share that is not from 0 to 1."""
    check_number(name, value)
    if value > 1:
        raise FormulaError(f"{name} must be from 0 (ridge) to 1 (lasso), not {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise FormulaError(f"{name} must be True or False, not {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not (isinstance(value, str | int | None) and value in choices):
        raise FormulaError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def one_of(*choices: object) -> Check:
    """Makes a check that accepts only these values."""
    return functools.partial(check_choice, choices=choices)


def such_that(accepts: Callable[[object], bool], description: str) -> Check:
    """Makes a check from a predicate. `description` says in the message what is accepted."""

    def check(name: str, value: object) -> None:
        if not accepts(value):
            raise FormulaError(f"{name} must be {description}, not a {type(value).__name__}.")

    return check


def option(default: T, check: Check) -> T:
    """A field of a Checked dataclass. Its default needs no check, so None may stand for "not given"."""
    return field(default=default, metadata={"check": check})


class Checked:
    """The base of a frozen dataclass whose fields are declared with `option`."""

    _checks: ClassVar[list[tuple[str, object, Check]]]

    def __init_subclass__(cls) -> None:
        declared = ((name, each) for name, each in vars(cls).items() if isinstance(each, Field))
        own = [(name, each.default, each.metadata["check"]) for name, each in declared]
        cls._checks = [*getattr(cls, "_checks", ()), *own]

    def __post_init__(self) -> None:
        given = vars(self)
        for name, default, check in self._checks:
            value = given[name]
            if value is not default:
                check(name, value)
