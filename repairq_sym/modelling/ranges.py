"""Reads the values that sweeps run over: one number, start:step:stop, or a sequence."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from repairq_sym import limits
from repairq_sym.errors import LimitError, RepairQError
from repairq_sym.modelling.expressions import read_number
from repairq_sym.modelling.values import from_python


def read_fraction(value: Any, what: str) -> Fraction:
    """Return a decimal or a fraction exactly, from text or from a Python number."""
    if not isinstance(value, str):
        number = from_python(value, what, {}).value
        if not isinstance(number, Fraction):
            raise RepairQError(f"{what} is {str(value)[:40]}. Give a number.")
        return number
    top, slash, bottom = value.partition("/")
    divisor = read_number(bottom.strip(), what) if slash else 1
    if not divisor:
        raise RepairQError(f"{what}: {value[:40]!r} divides by zero. Check it.")
    return read_number(top.strip(), what) / divisor


def is_range(value: Any) -> bool:
    if isinstance(value, str):
        return ":" in value and not value.strip()[:1].isalpha()
    return isinstance(value, Iterable) and getattr(value, "shape", None) != ()


def read_range(value: Any, what: str) -> list[Fraction]:
    """Return the values of a range, whose stop is included; or of a sequence; or one number."""
    if not is_range(value):
        return [read_fraction(value, what)]
    if not isinstance(value, str):
        found = [read_fraction(item, what) for item in value]
        if not found:
            raise RepairQError(f"{what} has no values. Give at least one.")
        return found
    if value.count(":") != 2:
        raise RepairQError(f"{what} is {value[:40]!r}. Write a range as start:step:stop, such as 0.1:0.1:2.")
    start, step, stop = (read_fraction(part, what) for part in value.split(":"))
    if not step or (stop - start) / step < 0:
        raise RepairQError(f"{what} is {value[:40]!r}, whose step never leads to its stop. Write start:step:stop.")
    count = (stop - start) // step + 1
    require_few(count)
    return [start + step * index for index in range(count)]


def require_few(points: int) -> None:
    if points > limits.POINTS:
        raise LimitError(
            f"that is more than the limit of {limits.POINTS:,} points. Take larger steps, or use .compile()."
        )
