"""Argument checks that the generators share."""

from numbers import Integral, Real


def whole_number(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, refusing anything but a whole number from `minimum` up."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name}={value!r} is not an integer. Use one of {minimum} or more.")
    if int(value) < minimum:
        raise ValueError(f"{name}={value} is too small. Use {minimum} or more.")
    return int(value)


def real_number(name: str, value: object) -> float:
    """Return `value` as a float, refusing anything but one real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} is not a number. Use one number, such as 0.1.")
    return float(value)
