"""The public Formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import Any

import sympy

from repairq_sym import limits
from repairq_sym.algebra import precise, program
from repairq_sym.algebra.calculus import differentiate
from repairq_sym.algebra.expansion import simplified
from repairq_sym.algebra.horner import unfold
from repairq_sym.algebra.program import Node, symbols_in, walk
from repairq_sym.algebra.result import Result
from repairq_sym.algebra.roots import general_laws
from repairq_sym.chains.programs import to_program
from repairq_sym.codegen.compiled import CompiledFunction, Packing
from repairq_sym.codegen.routine import Bound, Output, Routine, Source
from repairq_sym.errors import LimitError, RepairQError, UndefinedError, UnstableError
from repairq_sym.formulas import substitution
from repairq_sym.formulas.compact import Compact
from repairq_sym.formulas.display import Display, Root
from repairq_sym.formulas.scope import Scope
from repairq_sym.formulas.violations import violation
from repairq_sym.modelling import names
from repairq_sym.modelling.values import read_value

_MOST_TERMS_SHOWN = 600


class Formula:
    """An exact result: a number or a matrix, as a function of the model's parameters. It is immutable."""

    name: str
    _result: Result
    _scope: Scope
    _shape: tuple[int, ...]
    _source: Source | None

    def __init__(
        self,
        name: str,
        result: Result,
        scope: Scope,
        shape: tuple[int, ...] = (),
        source: Source | None = None,
    ) -> None:
        vars(self).update(name=name, _result=result, _scope=scope, _shape=shape, _source=source)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Formula is immutable; .subs() returns a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self._result, self._scope, self._shape, self._source)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The keywords that `subs`, `evaluate` and a compiled function take."""
        return tuple(map(names.python_name, self._scope.parameters))

    def _shown(self) -> list[Node]:
        return self._result.closed

    def _assembled(self, entries: Sequence[Any]) -> Any:
        return sympy.ImmutableMatrix(*self._shape, entries) if self._shape else entries[0]

    @cached_property
    def _display(self) -> Display:
        return Display(self._shown(), self._scope)

    @cached_property
    def expr(self) -> Any:
        """The formula in SymPy: in positive symbols, and in `roots` if it has any."""
        return self._assembled(self._display.written_out()[0])

    @cached_property
    def roots(self) -> Mapping[Any, Root]:
        """The symbols in `expr` that stand for roots, each with its equation and the rule that picks it."""
        return MappingProxyType(self._display.written_out(with_values=False)[1])

    @cached_property
    def _compact(self) -> Compact:
        values, where, roots = self._display.short()
        return Compact({self.name: self._assembled(values)}, where, roots)

    def compact(self) -> Compact:
        """Return the short form, which is proved equal to the long one."""
        return self._compact

    def latex(self, style: str = "formula") -> str:
        """Return the short form as mathematics for any display, as a "fragment" to \\input, or as a "document"."""
        return self._compact.latex(style)

    def subs(self, values: Mapping[Any, Any] | None = None, /, **more: Any) -> Formula:
        """Return the formula with parameters replaced by numbers or by expressions. "oo" takes a limit."""
        scope = self._scope
        given = names.by_name({**(values or {}), **more}, scope.parameters)
        infinite = [name for name, value in given.items() if str(value).strip() in ("oo", "inf", "∞")]
        symbols = dict(scope.own_symbols)
        finite = {name: self._read(name, value, symbols) for name, value in given.items() if name not in infinite}
        numbers = {name: value.as_fraction() for name, value in finite.items() if value.op == "number"}
        if not infinite and (again := self._derived_again(given, numbers)) is not None:
            return again
        brought = symbols_in(finite.values())
        kept = [name for name in scope.parameters if name not in given or name in brought]
        conditions = [substitution.condition_with(condition, finite, infinite) for condition in scope.conditions]
        for old, new in zip(scope.conditions, conditions, strict=True):
            if not symbols_in([new.margin()]) and not new.holds({}):
                raise violation(old, scope, numbers)
        parameters = (*kept, *sorted(brought - set(kept)))
        narrowed = replace(scope, parameters=parameters, conditions=tuple(conditions), own_symbols=symbols)
        if narrowed.sample is None:
            raise UnstableError("with these values the queue is unstable at all other rates, or has a negative rate.")
        direct = substitution.result_with(self._result, finite, infinite)
        source = None if infinite else self._narrowed_source(given, finite)
        if infinite or not self._has_roots():
            return type(self)(self.name, direct, narrowed, self._shape, source)
        result = Result(lambda: direct.steps, lambda: substitution.closed_with(source, direct, narrowed), direct.small)
        return type(self)(self.name, result, narrowed, self._shape, source)

    def _has_roots(self) -> bool:
        return any(node.op in ("roots", "sqrt") for node in walk(self._result.quick))

    def _narrowed_source(self, given: Mapping[str, Any], values: Mapping[str, Node]) -> Source | None:
        """A model's constants cannot be defined by each other, so a swap such as mu1="mu2", mu2="mu1" has no source."""
        return self._source.narrowed(given) if self._source and not symbols_in(values.values()) & set(given) else None

    def _derived_again(self, given: Mapping[str, Any], numbers: precise.Point) -> Formula | None:
        """Return the formula of the model at these values, if they make a rate zero and so change the chain."""
        if self._source is None:
            return None
        if all(numbers.get(rate) != 0 for rate in self._source.rates) and not any(
            c.is_tight(numbers) for c in self._scope.conditions
        ):
            return None
        try:
            formula: Formula = self._source.narrowed(given).formula()
        except UndefinedError:  # such as L/lambda at lambda = 0, which may still have a limit
            return None
        return formula

    def _read(self, name: str, value: Any, symbols: dict[str, Any]) -> Node:
        node = to_program(read_value(name, value, self._scope.parameters, symbols), program.symbol)
        if node.op == "neg" or (node.op == "number" and node.data < 0):
            raise RepairQError(f"{name} is {value}, but it cannot be negative. Give zero or more.")
        if name in self._scope.whole and node.op == "number" and node.data.q != 1:
            raise RepairQError(f"{name} is {value}, but it is a size. Give a whole number.")
        return node

    def diff(self, name: Any) -> Formula:
        """Return the exact derivative with respect to one parameter."""
        variable = program.symbol(names.resolve(str(name), self._scope.parameters, "parameter"))
        if variable.data in self._scope.whole:
            raise RepairQError(
                f"{variable.data} is a whole number, so there is no derivative. Compare two values of it."
            )
        result = Result(
            lambda: differentiate(self._result.steps, variable),
            lambda: simplified(differentiate(self._result.closed, variable)),
            self._result.small,
        )
        return Formula(f"d({self.name})/d({variable.data})", result, self._scope, self._shape)

    def evaluate(self, values: Mapping[Any, Any] | None = None, /, *, digits: int | None = None, **more: Any) -> Any:
        """Return the value as a float, or as a SymPy Float with `digits` correct digits. A matrix is SymPy's.

        Values are numbers or text, and are taken as exact: 0.1 is 1/10. Raises UnstableError outside the stable region.
        """
        if digits is not None and (not isinstance(digits, int) or not 1 <= digits <= limits.DIGITS):
            raise LimitError(f"digits is {digits!r}. Give a whole number from 1 to {limits.DIGITS:,}.")
        exact = self._values(self._point({**(values or {}), **more}), (digits or 17) + 3)
        numbers = [sympy.Float(sympy.Rational(x), digits) if digits else precise.as_float(x) for x in exact]
        return self._assembled(numbers)

    def _point(self, values: Mapping[Any, Any]) -> dict[str, Fraction]:
        outputs = self._result.quick
        require_laws(outputs)
        given = names.by_name(values, self._scope.parameters)
        nodes = [self._read(name, value, {}) for name, value in given.items()]
        for _ in nodes:  # a value may name another parameter
            nodes = program.replace(nodes, dict(zip(map(program.symbol, given), nodes, strict=True)))
        for name, node in zip(given, nodes, strict=True):
            if node.op != "number" or node.data < 0:
                raise RepairQError(f"{name} is {given[name]}. Give a decimal or a fraction, zero or more.")
        names.by_name(given, self._scope.parameters, symbols_in(outputs))
        return {name: node.as_fraction() for name, node in zip(given, nodes, strict=True)}

    def _values(self, point: precise.Point, digits: int) -> list[Fraction]:
        if (again := self._derived_again(point, point)) is not None:
            return again._values(again._point({}), digits)
        for condition in self._scope.conditions:
            if symbols_in([condition.margin()]) <= point.keys() and not condition.holds(point):
                raise violation(condition, self._scope, point)
        return precise.evaluate(self._result.quick, point, digits)

    def compile(self) -> CompiledFunction:
        """Return a fast function of the parameters, which gives NaN outside the stable region."""
        packing = Packing("matrix" if self._shape else "value", self._shape)
        return CompiledFunction(routine([self]), list(self._scope.parameters), packing)

    def _cheapest(self) -> list[Node]:
        """Return the form to compile. A rational closed form has one division, so zero rates do not trouble it."""
        quick, steps = self._result.quick, self._result.steps
        return quick if quick is steps or len(walk(unfold(quick))) <= 3 * len(walk(unfold(steps))) else steps

    def __str__(self) -> str:
        return str(self._compact)

    def _text(self) -> str:
        """Return the formula multiplied out, which is quick to write at any size."""
        values, where, roots = self._display.multiplied_out()
        return str(Compact({self.name: self._assembled(values)}, where, roots))

    def _gist(self) -> str:
        """Return the formula as text, or what it is made of if that would run to pages."""
        if self._display.terms > 5 * _MOST_TERMS_SHOWN:
            return f"{self.name} is {self._display.structure()}. 'repairq derive' prints it."
        return str(self)

    def _is_at_hand(self) -> bool:
        if not self._result.has_closed and not (self._result.small and self._result.quick and self._result.has_closed):
            return False
        return (
            sum(node.data.size if node.op == "rational" else 1 for node in walk(self._result.closed))
            <= _MOST_TERMS_SHOWN
        )

    def __repr__(self) -> str:
        if self._is_at_hand():
            return repr(self._compact)
        return f"<formula {self.name} in {', '.join(self.parameters)}: long, so shown only by print() or .latex()>"

    def _repr_latex_(self) -> str | None:
        return self._compact._repr_latex_() if self._is_at_hand() else None


def require_laws(outputs: Sequence[Node]) -> None:
    if roles := general_laws(outputs):
        raise RepairQError(
            f"this number needs the law of the {' and the '.join(roles)} time, and none is given. "
            f"Choose one, as in {' '.join(f'{role}=exponential' for role in roles)}."
        )


def bounds(scope: Scope) -> tuple[Bound, ...]:
    return tuple(Bound(c.sides.quick[0], c.sides.quick[1], c.kind) for c in scope.conditions)


def routine(formulas: Sequence[Formula]) -> Routine:
    """Return formulas as the outputs of one routine, in which they share their work."""
    outputs = [Output(f.name, value, bounds(f._scope), f._source) for f in formulas for value in f._cheapest()]
    require_laws([output.value for output in outputs])
    return Routine(tuple(outputs), frozenset(name for formula in formulas for name in formula._scope.whole))
