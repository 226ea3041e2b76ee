"""Checks on single numbers that a user passes."""

from numbers import Integral, Real


class _NotWhole(TypeError, ValueError):
    """Callers catch either: 2.5 is the wrong type to some, and the wrong value to others."""


def whole_number(name: str, value: object, least: int = 1, otherwise: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise _NotWhole(f"{name}={value!r} will not do: {name} must be a whole number{otherwise}.")
    if int(value) < least:
        raise ValueError(f"{name}={value} is too small. Use {least} or more.")
    return int(value)


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} is not a number. Use one number, such as 0.1.")
    return float(value)
