"""The formula of a stability condition."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from repairq_sym.algebra import precise, program
from repairq_sym.algebra.program import Node
from repairq_sym.algebra.result import Condition, Result
from repairq_sym.codegen.compiled import CompiledFunction, Packing
from repairq_sym.codegen.routine import Bound, Output, Routine
from repairq_sym.errors import RepairQError
from repairq_sym.formulas.formula import Formula, bounds
from repairq_sym.formulas.violations import solved_for_arrivals, violation


class Inequality(Formula):
    """A formula whose value is true or false. Its result holds the two sides of each "left < right" in turn."""

    def _pairs(self, nodes: Sequence[Any]) -> list[tuple[Any, Any]]:
        return list(zip(nodes[::2], nodes[1::2], strict=True))

    def _shown(self) -> list[Node]:
        return [side for pair in self._pairs(self._result.closed) for side in solved_for_arrivals(*pair)]

    def _assembled(self, entries: Sequence[Any]) -> Any:
        return sympy.And(
            *(sympy.Lt(a, b, evaluate=not (a - b).free_symbols or b == 0) for a, b in self._pairs(entries))
        )

    def evaluate(self, values: Mapping[Any, Any] | None = None, /, *, digits: int | None = None, **more: Any) -> bool:
        """Tell whether the inequality holds."""
        point = self._point({**(values or {}), **more})
        if (again := self._derived_again(point, point)) is not None:
            return bool(again.evaluate())
        return all(Condition(Result.of(*pair)).holds(point) for pair in self._pairs(self._result.quick))

    def _require(self, point: precise.Point) -> None:
        """Raise the error that states a violated inequality with its numbers."""
        for pair in self._pairs(self._result.quick):
            if not (condition := Condition(Result.of(*pair))).holds(point):
                raise violation(condition, self._scope, point)

    def diff(self, name: Any) -> Formula:
        raise RepairQError("an inequality has no derivative. Differentiate the measure 'rho' instead.")

    def compile(self) -> CompiledFunction:
        """Return a fast function of the parameters, which tells whether the inequality holds."""
        own = [Bound(left, right, "stability") for left, right in self._pairs(self._result.quick)]
        output = Output(self.name, program.ONE, (*own, *bounds(self._scope)), self._source)
        return CompiledFunction(Routine((output,), self._scope.whole), list(self._scope.parameters), Packing("truth"))
