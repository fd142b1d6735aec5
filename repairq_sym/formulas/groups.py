"""Several formulas at once: one short form, or one compiled function."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy

from repairq_sym.algebra.expansion import Expansion
from repairq_sym.algebra.program import Node, as_node
from repairq_sym.codegen.compiled import CompiledFunction, Packing
from repairq_sym.formulas.compact import Compact
from repairq_sym.formulas.display import Display
from repairq_sym.formulas.formula import Formula, routine
from repairq_sym.formulas.naming import EFFORT
from repairq_sym.formulas.scope import Scope


def compiled_together(formulas: Sequence[Formula]) -> CompiledFunction:
    parameters = dict.fromkeys(name for formula in formulas for name in formula._scope.parameters)
    return CompiledFunction(routine(formulas), list(parameters), Packing("dict"))


def together(formulas: Sequence[Formula], effort: int = EFFORT) -> Compact:
    """Return one short form of several formulas, in which the parts that they share have one name."""
    if len(formulas) == 1 and effort == EFFORT:
        return formulas[0].compact()
    scopes = [formula._scope for formula in formulas]
    parameters = tuple(dict.fromkeys(name for scope in scopes for name in scope.parameters))
    scope = replace(max(scopes, key=lambda scope: len(scope.conditions)), parameters=parameters)
    shown = [formula._shown() for formula in formulas]
    multiples = _multiples(formulas, shown, scope)
    own = [nodes for formula, nodes in zip(formulas, shown, strict=True) if formula.name not in multiples]
    values, where, roots = Display([node for nodes in own for node in nodes], scope).short(effort)
    results, rest = {}, iter(values)
    for formula, nodes in zip(formulas, shown, strict=True):
        is_multiple = formula.name in multiples
        results[formula.name] = (
            multiples[formula.name] if is_multiple else formula._assembled([next(rest) for _ in nodes])
        )
    # A measure that the others use is defined once, among the results.
    for symbol in [symbol for symbol in where if symbol.name in results]:
        results[symbol.name] = where.pop(symbol) if results[symbol.name] == symbol else results[symbol.name]
        where.pop(symbol, None)
    return Compact(results, where, roots)


def _multiples(formulas: Sequence[Formula], shown: list[list[Node]], scope: Scope) -> dict[str, Any]:
    """Find the results that are an earlier one times a monomial, such as W = L/λ, and write them so."""
    expansion, found, earlier = Expansion(keep=lambda node: node.op == "named"), {}, dict[str, Any]()
    for formula, nodes in zip(formulas, shown, strict=True):
        if type(formula) is not Formula or formula._shape or (value := expansion(nodes[0])).size <= 4:
            continue
        for name, other in earlier.items():
            ratio = value / other if value.size == other.size else None
            if (
                ratio is not None
                and ratio.numerator.size == ratio.denominator.size == 1
                and set(ratio.variables) <= set(scope.parameters)
            ):
                found[formula.name] = Display([as_node(ratio)], scope).written_out()[0][0] * sympy.Symbol(name)
                break
        else:
            if formula.name.isidentifier() and formula.name not in scope.parameters:
                earlier[formula.name] = value
    return found
