"""Solves Poisson's equation in the tail: down·h(k-1) + local·h(k) + up·h(k+1) = -f(k) for all k.

For a polynomial f there is a polynomial h, and finding it takes no R and no roots.
"""

from collections.abc import Callable
from functools import cached_property
from math import comb

from repairq_sym.algebra import linear
from repairq_sym.algebra.linear import Matrix, Vector
from repairq_sym.algebra.rational import ONE, ZERO, RationalFunction
from repairq_sym.chains.chain import Rewards, Tail
from repairq_sym.solvers.finite import restricted, stationary_weights
from repairq_sym.solvers.kernel import absorption

Potential = Callable[[int], Vector]  # h, for each phase, in a block


class Poisson:
    def __init__(self, tail: Tail) -> None:
        self._tail, self._size = tail, len(tail.phases)
        self._down, self._local, self._up = tail.matrices

    @cached_property
    def _classes(self) -> list[tuple[Vector, Vector]]:
        """For each lasting class: its stationary weights over its drift, and the chances of ending up in it."""
        found = []
        for phases, chances in zip(self._tail.lasting_classes, absorption(self._tail), strict=True):
            weights = dict(zip(phases, stationary_weights(restricted(self._tail.phase_rates, phases)), strict=True))
            spread = [weights.get(phase, ZERO) for phase in range(self._size)]
            found.append((linear.scale(1 / linear.dot(spread, self._moved(chances, 1)), spread), chances))
        return found

    @cached_property
    def _inverse(self) -> Matrix:
        """Solves the phase chain's equations, with h fixed at 0 in one phase of each class."""
        generator, units = linear.add_matrices(*self._tail.matrices), linear.identity(self._size, ONE)
        for first, *_ in self._tail.lasting_classes:
            generator[first], units[first] = units[first], [ZERO] * self._size
        return linear.transpose(linear.solve(generator, units))

    def _moved(self, vector: Vector, power: int) -> Vector:
        return linear.add(linear.apply(self._up, vector), linear.scale((-1) ** power, linear.apply(self._down, vector)))

    def potential(self, rewards: Rewards) -> Potential:
        wanted = [[-RationalFunction.of(value) for value in vector] for vector in rewards.tail]
        if rewards.ratio != 1:
            ratio, blocks = rewards.ratio, zip(self._down, self._local, self._up, strict=True)
            kernel = [[d + ratio * (local + ratio * u) for d, local, u in zip(*rows, strict=True)] for rows in blocks]
            (before,) = linear.solve(kernel, wanted)
            return lambda block: linear.scale(ratio ** (block + 1), before)
        h = [[ZERO] * self._size for _ in range(len(wanted) + 1)]

        def remaining(power: int) -> Vector:
            higher = range(power + 1, len(h))
            return linear.add(wanted[power], *(linear.scale(-comb(j, power), self._moved(h[j], j - power)) for j in higher))

        for power in reversed(range(len(wanted))):
            # The phase chain is singular. The next higher coefficient takes up the part that it cannot reach.
            side = linear.scale(ONE / (power + 1), remaining(power))
            shifts = [linear.scale(linear.dot(weights, side), chances) for weights, chances in self._classes]
            h[power + 1] = linear.add(h[power + 1], *shifts)
            h[power] = linear.apply(self._inverse, remaining(power))
        return lambda block: linear.add(*(linear.scale(block**power, vector) for power, vector in enumerate(h)))
