"""The same measures from the floating-point solver, for checks and for chains too large to solve exactly."""

from fractions import Fraction

from repairq_sym.algebra.program import number
from repairq_sym.algebra.result import Condition, Result
from repairq_sym.chains.chain import Chain, Rewards
from repairq_sym.derivation.chain import ChainDerivation
from repairq_sym.errors import RepairQError
from repairq_sym.formulas.formula import Formula
from repairq_sym.numeric.steady_state import FloatingSolver


class _Adapter:
    """Gives the floating-point solver the face of an exact one."""

    def __init__(self, chain: Chain) -> None:
        self.solver = FloatingSolver(chain)
        drifts = self.solver.drifts(chain.tail) if chain.tail else []
        self.stability = [Condition(Result.of(*(number(Fraction(drift)) for drift in pair))) for pair in drifts]

    def mean(self, rewards: Rewards) -> Result:
        return Result(lambda: [number(Fraction(self.solver.mean(rewards)))], small=False)


class FloatingDerivation(ChainDerivation):
    """All rates must be numbers."""

    @classmethod
    def of(cls, exact: ChainDerivation) -> "FloatingDerivation":
        """Take over the chain that is already built."""
        floating = cls.__new__(cls)
        vars(floating).update(vars(exact), _formulas={}, _solvers={})
        return floating

    def _new_solver(self, chain: Chain) -> _Adapter:
        return _Adapter(chain)

    def _solve(self, name: str) -> Formula:
        if name.startswith(("transform:", "pgf:")):
            raise RepairQError(f"{name!r} is a formula, and this chain is too large for one. Choose smaller sizes.")
        if name not in self._state_measures:
            return super()._solve(name)
        solver, state = self._solver(self._chain).solver, self._state_measures[name]
        result = Result(lambda: [number(Fraction(solver.probability(state)))], small=False)
        return self._formula(name, result, self._stability)
