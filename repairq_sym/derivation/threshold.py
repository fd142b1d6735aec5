"""The derivation of a queue whose threshold is a symbol."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property

from repairq_sym.algebra import precise, program
from repairq_sym.algebra.program import Node
from repairq_sym.algebra.result import Condition, Result
from repairq_sym.chains.chain import Chain
from repairq_sym.chains.dynamics import Dynamics
from repairq_sym.chains.interpreter import Function
from repairq_sym.chains.threshold import refusal, stretched
from repairq_sym.derivation import measure_names
from repairq_sym.derivation.base import Derivation
from repairq_sym.derivation.chain import ChainDerivation
from repairq_sym.errors import RepairQError, SelfCheckError
from repairq_sym.formulas.blocks import Blocks
from repairq_sym.formulas.formula import Formula
from repairq_sym.modelling import names
from repairq_sym.modelling.model import RuleModel
from repairq_sym.solvers.threshold import ThresholdSolver


class ThresholdDerivation(Derivation):
    model: RuleModel

    def __init__(self, model: RuleModel, threshold: str) -> None:
        super().__init__(model)
        self._threshold, self._fixed_derivations = threshold, dict[int, ChainDerivation]()
        queue = stretched(model, threshold, lambda dynamics: lambda state: 1)
        self._example = self._fixed(queue.value)
        self._region = self._example._solver(self._example._chain).region
        ThresholdSolver(queue, threshold, self._region)  # refuses now what it cannot solve

    def _fixed(self, value: int) -> ChainDerivation:
        if value not in self._fixed_derivations:
            self._fixed_derivations[value] = ChainDerivation(self.model.with_values({self._threshold: value}))
        return self._fixed_derivations[value]

    @property
    def measures(self) -> dict[str, str]:
        return {
            name: text for name, text in self._example.measures.items() if name not in self._example._state_measures
        }

    @cached_property
    def blocks(self) -> Blocks:
        """The blocks for one large threshold. For any other, the stretch of equal blocks is longer or shorter."""
        return self._example.blocks

    @property
    def _stability(self) -> list[Condition]:
        return self._example._stability

    @property
    def _domain(self) -> list[Condition]:
        return self._example._domain

    def _shown_chain(self) -> Chain:
        return self._example._chain

    def _matrix(self, name: str) -> Formula:
        matrix = self._example._matrix(name)
        return Formula(name, matrix._result, self._scope(self._stability), matrix._shape)

    def _over_time(self, name: str, times: Sequence[Fraction], digits: int | None) -> list[Fraction] | None:
        raise refusal(self._threshold, "measures over time need a number for it")

    def _solve(self, name: str) -> Formula:
        if names.plain(name) == "rho" and "rho" not in self.model.measures:
            return self._load()
        prefix, rest = measure_names.split(name, self.model)
        if prefix not in ("", "var"):
            raise refusal(self._threshold, f"{name!r} is not a long-run mean")
        measure = (measure_names.amount if prefix else measure_names.definition)(rest, self.model, list(self.measures))

        def power(exponent: int) -> Callable[[Dynamics], Function]:
            def reward_of(dynamics: Dynamics) -> Function:
                reward = dynamics.reward(measure)
                return lambda state: reward(state) ** exponent

            return reward_of

        queues = [stretched(self.model, self._threshold, power(exponent)) for exponent in ((1, 2) if prefix else (1,))]
        mean, *square = (ThresholdSolver(queue, self._threshold, self._region).mean() for queue in queues)
        value = square[0] - mean**2 if square else mean
        # The formula is proved from a threshold on. Each lower one is checked against its own derivation.
        lowest = max(queue.value for queue in queues) + 1
        if not self._agrees(name, value, lowest):
            raise SelfCheckError("the formula for every threshold")
        while lowest > 1 and self._agrees(name, value, lowest - 1):
            lowest -= 1
        large = Condition(Result.of(program.number(lowest), program.symbol(self._threshold)), "domain", strict=False)
        return self._formula(name, Result.of(value), [*self._stability, large])

    def _agrees(self, name: str, value: Node, threshold: int) -> bool:
        point = {**self._region.points[0], self._threshold: Fraction(threshold)}
        try:
            (expected,) = self._fixed(threshold)[name]._result.steps
        except RepairQError:
            return False
        return precise.vanishes([value - expected], point)
