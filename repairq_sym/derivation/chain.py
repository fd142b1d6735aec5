"""The derivation of a finite chain or of a queue with repeating blocks."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from repairq_sym.algebra import linear, program
from repairq_sym.algebra.matrix_functions import apply_function, eigenvalues
from repairq_sym.algebra.program import Node, as_node
from repairq_sym.algebra.rational import RationalFunction
from repairq_sym.algebra.result import Condition, Result, combine
from repairq_sym.chains.chain import Chain, Rewards, dense
from repairq_sym.chains.dynamics import Dynamics, Restarted
from repairq_sym.chains.exploration import explore
from repairq_sym.chains.interpreter import Function
from repairq_sym.chains.levels import by_level, generator_block
from repairq_sym.chains.rewards import as_exponents, tabulate
from repairq_sym.derivation import measure_names
from repairq_sym.derivation.base import Derivation
from repairq_sym.errors import RepairQError, UndefinedError
from repairq_sym.formulas.blocks import Blocks, Labelled
from repairq_sym.formulas.formula import Formula
from repairq_sym.modelling import names
from repairq_sym.modelling.model import Measure, RuleModel
from repairq_sym.solvers.region import Region, assumed
from repairq_sym.solvers.steady_state import FiniteSolver, QueueSolver

LOAD = "load: the mean drift up over the mean drift down, at high levels"


class ChainDerivation(Derivation):
    model: RuleModel

    def __init__(self, model: RuleModel) -> None:
        super().__init__(model)
        self._dynamics = Dynamics(model)
        self._chain = explore(self._dynamics)
        self._solvers: dict[tuple[Dynamics, int, int], Any] = {}

    @cached_property
    def _state_measures(self) -> dict[str, int]:
        """The probability of each state, which a model with no measures of its own has instead."""
        labels = [] if self.model.measures else map(self._dynamics.label, self._chain.states)
        return {f"P({label.replace(',', ' &')})": state for state, label in enumerate(labels)}

    @cached_property
    def _listed(self) -> dict[str, str]:
        listed = {"rho": LOAD} if len(self._dynamics.unbounded) == 1 else {}
        listed |= {name: measure.description for name, measure in self.model.measures.items()}
        if self._state_measures and self._chain.tail is not None:
            listed[f"E({self._dynamics.names[self._chain.tail.level]})"] = "mean level"
        return listed | dict.fromkeys(self._state_measures, "")

    @property
    def measures(self) -> dict[str, str]:
        return self._listed

    @cached_property
    def blocks(self) -> Blocks:
        chain, tail, label = self._chain, self._chain.tail, self._dynamics.label
        if tail is None:
            labels, everything = list(map(label, chain.states)), list(range(len(chain.states)))
            return Blocks(
                {"Q": (generator_block(chain.rates, everything, everything), labels, labels)}, self._scope([])
            )
        states, matrices = by_level(chain, tail)
        found: dict[str, Labelled] = {
            f"B_{i}_{j}": (matrix, list(map(label, states[i])), list(map(label, states[j])))
            for (i, j), matrix in matrices.items()
            if (i, j) != (tail.start, tail.start)
        }
        return Blocks(found | repeating_blocks(chain), self._scope([]))

    @cached_property
    def _domain(self) -> list[Condition]:
        return assumed(self._dynamics.assumptions)

    def _shown_chain(self) -> Chain:
        return self._chain

    def is_small(self) -> bool:
        """Tell whether an exact solution at given rates takes no more than seconds."""
        states, phases = len(self._chain.states), len(self._chain.tail.phases) if self._chain.tail else 0
        return (states <= 400 and phases <= 14) or (0 < phases <= 4 and states <= 3_000)

    def _solver(self, chain: Chain) -> Any:
        key = (chain.dynamics, *((chain.tail.start, chain.tail.width) if chain.tail else (0, 0)))
        if key not in self._solvers:
            self._solvers[key] = self._new_solver(chain)
        return self._solvers[key]

    def _new_solver(self, chain: Chain) -> Any:
        parameters = self.model.needed_parameters()
        if isinstance(chain.dynamics, Restarted) and chain.dynamics.restart_rate:
            parameters = [*parameters, self._variable("s")]
        region = Region(parameters, self._domain, self._scope([]).whole)
        return (
            QueueSolver(chain, chain.tail, region) if chain.tail else FiniteSolver(chain.rates, chain.initial, region)
        )

    @property
    def _stability(self) -> list[Condition]:
        return list(self._solver(self._chain).stability)

    def _matrix(self, name: str) -> Formula:
        if self._chain.tail is None:
            return super()._matrix(name)
        shape = (len(self._chain.tail.phases),) * 2
        return Formula(name, self._solver(self._chain).matrix(name), self._scope(self._stability), shape)

    def _mean(self, reward: Function, name: str, chain: Chain | None = None) -> Result:
        chain, table = tabulate(chain or self._chain, reward, name)
        result: Result = self._solver(chain).mean(table)
        return result

    def _measure(self, name: str, reader: Any = measure_names.definition) -> Measure:
        measure: Measure = reader(name, self.model, list(self.measures))
        return measure

    def _solve(self, name: str) -> Formula:
        prefix, rest = measure_names.split(name, self.model)
        if names.plain(name) == "rho" and "rho" in self.measures and "rho" not in self.model.measures:
            return self._load()
        if prefix in ("mttf", "transform"):
            return self._from_restarts(name, prefix, rest)
        if prefix == "reliability":
            raise RepairQError(f"{name!r} needs a time. Give one, or ask for 'transform:{name}' or 'mttf:{rest}'.")
        reward = self._dynamics.reward(
            self._measure(rest, measure_names.amount if prefix else measure_names.definition)
        )
        if prefix == "pgf":
            z = self._variable("z")
            chain, counts = tabulate(self._chain, reward, rest)
            inside = Condition(Result.of(program.symbol(z), program.ONE), "domain", strict=False)
            solver = self._new_solver(chain)
            solver.region.names.append(z)
            result = solver.mean(as_exponents(counts, RationalFunction.variable(z), rest))
            return self._formula(name, result, [*self._stability, inside] if chain.tail else [], [z])
        result = self._mean(reward, name)
        if prefix == "var":
            square = self._mean(lambda state: reward(state) ** 2, name)
            result = combine(lambda first, second: [second[0] - first[0] ** 2], result, square)
        return self._formula(names.find(name, self.model.measures) or name, result, self._stability)

    def _from_restarts(self, name: str, prefix: str, rest: str) -> Formula:
        extra = [self._variable("s")] * (prefix == "transform")
        rate = RationalFunction.variable(extra[0]) if extra else 0
        inner, subject = measure_names.split(rest, self.model)
        if prefix == "transform" and inner != "reliability":
            restarted = Restarted(self.model, rate)
            mean = self._mean(self._dynamics.reward(self._measure(rest)), rest, explore(restarted))
            return self._formula(name, mean.map(lambda value: [value[0] / rate]), [], extra)
        restarted = Restarted(self.model, rate, self._measure(subject if extra else rest, measure_names.label))
        if not restarted.works(restarted.initial):
            return self._formula(name, Result.of(program.ZERO), [], extra)
        chain = explore(restarted)

        def reciprocal(frequency: list[Node]) -> list[Node]:
            if not frequency[0] + rate:
                raise UndefinedError(f"{rest!r} may hold for ever, so the mean time until it fails is infinite.")
            return [1 / (frequency[0] + rate)]

        result = self._mean(restarted.failure_rate, name, chain).map(reciprocal)
        return self._formula(name, result, self._solver(chain).stability, extra)

    def _over_time(self, name: str, times: Sequence[Fraction], digits: int | None) -> list[Fraction] | None:
        from repairq_sym.numeric.transient import means_at

        prefix, rest = measure_names.split(name, self.model)
        if prefix not in ("", "reliability", "var") or (
            names.plain(name) == "rho" and "rho" not in self.model.measures
        ):
            return None
        readers = {"": measure_names.definition, "reliability": measure_names.label, "var": measure_names.amount}
        reward = self._dynamics.reward(self._measure(rest, readers[prefix]))
        means = means_at(*tabulate(self._chain, reward, name), times, digits, until_zero=prefix == "reliability")
        if prefix == "var":
            squares = means_at(*tabulate(self._chain, lambda state: reward(state) ** 2, name), times, digits, False)
            return [square - mean**2 for square, mean in zip(squares, means, strict=True)]
        return means

    @property
    def _count(self) -> str:
        if "L" in self.model.measures or not self._dynamics.unbounded:
            return super()._count
        return f"E({self._dynamics.names[self._dynamics.unbounded[0]]})"

    def distribution(self, k: int | None = None) -> Formula:
        count = self._dynamics.reward(self._measure(self._count, measure_names.amount))
        if k is None:
            return self._geometric_distribution(count)
        if isinstance(k, bool) or not hasattr(k, "__index__"):
            raise RepairQError(f"k is {k!r}. Give a whole number, or none for a formula in k.")
        subject, sign = self._measure(self._count).rewards[0].amount, self._dynamics.interpreter.arithmetic.sign
        result = self._mean(lambda state: int(not sign(count(state) - int(k), subject)), "the distribution")
        return Formula(f"P(n={k})", result, self._scope(self._stability), source=self._origin(int(k)))

    def _geometric_distribution(self, count: Function) -> Formula:
        """Return P(n = k) for every k from which all its states lie in the tail."""
        chain, counts = tabulate(self._chain, count, self._count)
        tail, solver = chain.tail, self._solver(chain)
        if tail is None or solver.rational is None or counts.tail[1:] != [[1] * len(tail.phases)]:
            raise RepairQError("P(n = k) has a formula in k only for a queue with a rational R. Give k a number.")
        k, first = self._variable("k"), max(*counts.tail[0], *(value + 1 for value in counts.boundary))
        rate, nothing = linear.transpose(solver.rational.R), [0] * len(tail.phases)
        points = [value for value in eigenvalues(rate, "phi") if value]
        first += len(rate) - len(points)  # past these steps, the eigenvalue 0 has no part
        entering = linear.multiply(dense(tail.entries, len(rate)), solver.rational.sojourns)
        weights = [solver.mean(Rewards(column, [nothing])) for column in linear.transpose(entering)]

        def probability(*first_block: list[Node]) -> list[Node]:
            matrix, total = linear.map_matrix(as_node, rate), program.ZERO
            for phase, offset in enumerate(counts.tail[0]):
                vector = [weight for (weight,) in first_block]
                for _ in range(first - offset):
                    vector = linear.apply(matrix, vector)
                total += apply_function(lambda x: x ** (program.symbol(k) - first), matrix, points, vector)[phase]
            return [total]

        beyond = Condition(Result.of(as_node(first), program.symbol(k)), "domain", strict=False)
        scope = self._scope([*self._stability, beyond], [k])
        return Formula(f"P(n={k})", combine(probability, *weights), scope.with_whole(k))


def repeating_blocks(chain: Chain) -> dict[str, Labelled]:
    tail = chain.tail
    assert tail is not None
    level = chain.dynamics.names[tail.level]

    def labels(shift: int) -> list[str]:
        found = []
        for phase in tail.phases:
            offset = phase[tail.level] - tail.start + shift * tail.width
            parts = chain.dynamics.label(phase).split(", ")
            parts[tail.level] = f"{level}{offset:+}" if offset else level
            found.append(", ".join(parts))
        return found

    blocks = {
        name: (matrix, labels(0), labels(shift))
        for name, matrix, shift in zip(("down", "local", "up"), tail.matrices, (-1, 0, 1), strict=True)
    }
    if any(tail.resets):
        blocks["reset"] = (
            dense(tail.resets, len(chain.states)),
            labels(0),
            list(map(chain.dynamics.label, chain.states)),
        )
    return blocks
