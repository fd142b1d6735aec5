"""Closed forms in roots, by the generating-function method.

The boundary's balance equations and the rational part of G leave a few unknown ratios of probabilities. Each root in
the unit disc gives one more linear equation. So a measure is a quotient of two linear forms in those ratios, with
rational coefficients, and the roots stand in the ratios alone.
"""

from functools import cached_property

from repairq_sym.algebra import linear, precise, program
from repairq_sym.algebra.linear import Matrix, Vector
from repairq_sym.algebra.program import Node, named
from repairq_sym.algebra.rational import ONE, ZERO, RationalFunction, primitive
from repairq_sym.chains.chain import Chain, Rewards, Tail, dense
from repairq_sym.progress import announce
from repairq_sym.solvers.kernel import Kernel, Z
from repairq_sym.solvers.poisson import Poisson
from repairq_sym.solvers.region import Region

MOST_RATIOS = 4  # the ratios come from determinants, which grow fast


def reset_rewards(chain: Chain, tail: Tail) -> dict[int, Rewards]:
    """For each state that resets lead to, return their rate as a reward."""
    targets = sorted({target for row in tail.resets for target in row})
    return {t: Rewards([0] * len(chain.states), [[row.get(t, 0) for row in tail.resets]]) for t in targets}


class Boundary:
    """Each solution is the boundary's probabilities, with the flows into the tail and down out of it, by phase."""

    def __init__(self, chain: Chain, tail: Tail, kernel: Kernel, region: Region) -> None:
        self._chain, self._tail, self._kernel, self._region = chain, tail, kernel, region
        self._poisson = Poisson(tail)
        self._entering = linear.transpose(dense(tail.entries, kernel.size))

    @cached_property
    def _solutions(self) -> list[tuple[Vector, Vector, Vector]]:
        """A basis of the solutions of all the rational equations."""
        announce("solving the boundary equations")
        size, count, known = self._kernel.size, len(self._chain.states), self._kernel.known
        free = [phase for phase in range(size) if phase not in known]
        # The unknowns are the probabilities, then the flows down into the free phases. Each flow is a row over them.
        entering = [[*row, *[ZERO] * len(free)] for row in self._entering]
        leaving = dict(zip(free, linear.identity(count + len(free), ONE)[count:], strict=True))
        for phase, row in known.items():
            leaving[phase] = [*linear.apply(linear.transpose(self._entering), row[size:]), *(-row[f] for f in free)]
        balance = [[*column, *[ZERO] * len(free)] for column in linear.transpose(dense(self._chain.rates, count))]
        for state, row in enumerate(balance):
            row[state] -= sum(self._chain.rates[state].values()) + sum(self._tail.entries[state].values())
        for phase, state in self._tail.below.items():
            balance[state] = linear.add(balance[state], leaving[phase])
        down = [leaving[phase] for phase in range(size)]
        for state, rewards in reset_rewards(self._chain, self._tail).items():
            first, before = self._poisson.potential(rewards)
            flows = linear.transpose([*entering, *down])
            balance[state] = linear.add(balance[state], linear.apply(flows, [*first, *linear.scale(-1, before)]))
        basis = [primitive(x) for x in linear.null_space(balance, ONE)]
        return [(x[:count], linear.apply(entering, x), linear.apply(down, x)) for x in basis]

    @property
    def is_determined(self) -> bool:
        """Whether the roots fix the solution up to a factor, in few enough ratios. Several closed classes do not."""
        missing = self._kernel.size - len(self._kernel.known)
        return missing <= MOST_RATIOS and len(self._solutions) == missing + 1

    @cached_property
    def _ratios(self) -> list[Node]:
        """The share of each basic solution in the true one. One of them is 1."""
        announce("applying the roots")
        rows: Matrix = []
        for factor in self._kernel.split_factors:
            for vector, power in factor.vectors:
                sides = [linear.dot(down, vector) - Z * linear.dot(up, vector) for _, up, down in self._solutions]
                rows += factor.conditions(primitive(sides), power)
        order = precise.pivots(rows, self._region.points[0])
        rows = [rows[i] for i, _ in order]
        if len(rows) > 1:
            rows = [[named(f"c_{i}{j}", entry) for j, entry in enumerate(row)] for i, row in enumerate(rows, start=1)]
        minors = linear.cross(rows)
        (unit,) = set(range(len(minors))) - {j for _, j in order}
        base = named("C", minors[unit]) if len(rows) > 1 else minors[unit]
        return [program.ONE if j == unit else named("r", minor / base) for j, minor in enumerate(minors)]

    def _totals(self, rewards: Rewards) -> list[RationalFunction]:
        first, before = self._poisson.potential(rewards)
        return [
            linear.dot(x, rewards.boundary) + linear.dot(up, first) - linear.dot(down, before)
            for x, up, down in self._solutions
        ]

    @cached_property
    def _times(self) -> list[RationalFunction]:
        return self._totals(Rewards([1] * len(self._chain.states), [[1] * self._kernel.size]))

    def mean(self, rewards: Rewards) -> Node:
        announce("summing over the levels")
        totals = self._totals(rewards)
        scales = []
        forms = []
        for vector in (totals, self._times):
            form = primitive(vector)
            scales.append(next((whole / part for whole, part in zip(vector, form, strict=True) if part), ZERO))
            forms.append(form)
        scale = program.rational(scales[0] / scales[1])
        if forms[0] == forms[1] or not scale:
            return scale
        if forms[0] == linear.scale(-1, forms[1]):
            return -scale
        top, bottom = (linear.dot(self._ratios, form) for form in forms)
        result: Node = scale * top / bottom
        return result
