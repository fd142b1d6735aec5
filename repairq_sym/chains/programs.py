"""Turns the expressions that users write outside rules, in claims, values and laws, into programs."""

from collections.abc import Callable, Mapping
from functools import reduce

from repairq_sym import limits
from repairq_sym.algebra import program
from repairq_sym.algebra.program import Node
from repairq_sym.chains.arithmetic import bounded
from repairq_sym.errors import LimitError, UndefinedError
from repairq_sym.modelling.expressions import Expression

_OPERATIONS = {"+": "add", "*": "mul", "/": "div", "^": "raise", "ln": "log"}
_OPERATIONS |= {name: name for name in ("neg", "exp", "min", "max")}


def to_program(
    expression: Expression, named: Callable[[str], Node], functions: Mapping[str, Callable[[Node], Node]] | None = None
) -> Node:
    def convert(part: Expression, exponent: int) -> Node:
        """`exponent` is the power to which the part will be raised, which bounds how large things can get."""
        if part.op == "name":
            return named(str(part.value))
        if part.op == "number":
            return program.number(bounded(part.value, part, exponent))
        if part.op == "^":
            power = convert(part.args[1], 1)
            exponent *= max(1, int(abs(power.as_fraction()))) if power.op == "number" else 1
            if exponent > limits.EXPONENT:
                raise part.error(
                    f"an exponent may be at most {limits.EXPONENT:,} in size. Use a smaller one.", LimitError
                )
            args = [convert(part.args[0], exponent), power]
            if args[0].op == "number":
                bounded(args[0].as_fraction(), part, exponent)
        else:
            args = [convert(argument, exponent) for argument in part.args]
        if part.op == "call" and functions:
            return functions[str(part.value)](*args)
        if part.op not in _OPERATIONS:
            raise part.error(f"'{part}' cannot stand in a formula. Use arithmetic, powers, sqrt, exp and log.")
        op = _OPERATIONS[part.op]
        try:
            if op in ("neg", "exp", "log"):
                return program.rebuild(op, tuple(args))
            result = reduce(lambda left, right: program.rebuild(op, (left, right)), args)
        except ZeroDivisionError:
            raise part.error(f"'{part}' divides by zero. Check it.", UndefinedError) from None
        if result.op == "number":
            bounded(result.as_fraction(), part)
        return result

    return convert(expression, 1)
