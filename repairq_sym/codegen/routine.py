"""A routine: outputs, their parameters, and the region in which they hold. And its guarded floating-point form."""

from dataclasses import dataclass
from functools import cached_property

from repairq_sym.algebra.horner import unfold
from repairq_sym.algebra.program import ZERO, Node, symbol, symbols_in, walk
from repairq_sym.codegen.lowering import Lowering
from repairq_sym.codegen.machine import INFINITY, NAN, absolute, at_most, choose, constant, every, larger, less, some

DOUBLE = 2.0**-53
DOUBLE_DOUBLE = 2.0**-102
_NEGLIGIBLE = constant(1e-200)  # an error this small in absolute terms is accepted, so that a true zero passes


@dataclass(frozen=True)
class Bound:
    """left < right, or left <= right."""

    left: Node
    right: Node
    strict: bool


@dataclass(frozen=True)
class Output:
    name: str
    value: Node
    bounds: tuple[Bound, ...]


@dataclass(frozen=True)
class Routine:
    outputs: tuple[Output, ...]
    whole: frozenset[str] = frozenset()  # parameters that must be whole numbers
    checked: tuple[str, ...] = ()  # parameters that nothing uses, but that must be valid all the same

    @cached_property
    def parameters(self) -> list[str]:
        sides = [side for output in self.outputs for bound in output.bounds for side in (bound.left, bound.right)]
        return sorted({*symbols_in([*(output.value for output in self.outputs), *sides]), *self.checked})

    def guarded(self, rounding: float, doubtful: Node = INFINITY, tolerance: float | None = None) -> list[Node]:
        """Return floating-point outputs: NaN outside the region, and `doubtful` where rounding may have spoilt them."""
        lower = Lowering(rounding)
        valid = [test for name in self.parameters for test in self._validity(name)]
        results = []
        for output in self.outputs:
            (value,) = unfold([output.value])
            # The estimate is within a factor of a few, so these keep the error under 1e-12 and 1e-10.
            has_roots = any(node.op in ("roots", "sqrt", "transform") for node in walk([value]))
            allowance = constant((tolerance or (2e-12 if has_roots else 1e-13)) / rounding)
            inside, outside = [], []
            for bound in output.bounds:
                left, right = unfold([bound.left, bound.right])
                margin = lower(right - left)
                noise = lower.magnitude(margin) * constant(256 * rounding) + _NEGLIGIBLE
                inside.append(less(noise, margin.value) if bound.strict else at_most(ZERO, margin.value))
                outside.append(less(margin.value, -noise))
                if bound.strict and rounding == DOUBLE:  # near saturation, lose as much as the problem itself does
                    allowance = larger(allowance, 8 * lower.magnitude(margin) / margin.value)
            estimate = lower(value)
            size, magnitude = lower.size(estimate), lower.magnitude(estimate)
            trusted = [*inside, at_most(magnitude, allowance * size + _NEGLIGIBLE), less(size, INFINITY)]
            result = choose(
                every(trusted), estimate.value, choose(some(outside), NAN, doubtful) if outside else doubtful
            )
            results.append(choose(every(valid), result, NAN) if valid else result)
        return results

    def _validity(self, name: str) -> list[Node]:
        value = symbol(name)
        tests = [at_most(ZERO, value), less(value, INFINITY)]
        return [*tests, at_most(absolute(value), Node("floor", (value,)))] if name in self.whole else tests
