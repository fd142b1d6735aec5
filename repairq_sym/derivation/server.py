"""The derivation of the queue with general service and repair laws."""

import warnings
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from repairq_sym.algebra import linear, program
from repairq_sym.algebra.expansion import Expansion
from repairq_sym.algebra.inversion import invert
from repairq_sym.algebra.program import Node, as_node
from repairq_sym.algebra.rational import ONE, primitive
from repairq_sym.algebra.result import Condition, Result
from repairq_sym.chains.interpreter import Interpreter
from repairq_sym.derivation.base import Derivation
from repairq_sym.derivation.chain import LOAD
from repairq_sym.derivation.origin import Origin
from repairq_sym.errors import ApproximationWarning, LimitError, RepairQError, unknown_name
from repairq_sym.formulas.blocks import Blocks, Labelled
from repairq_sym.formulas.formula import Formula, require_laws
from repairq_sym.formulas.scope import Scope
from repairq_sym.formulas.substitution import condition_with, pinned, result_with
from repairq_sym.modelling import names
from repairq_sym.modelling.server import ServerModel
from repairq_sym.solvers.region import assumed
from repairq_sym.solvers.server import ServerSolver

_TIME_DIGITS = 10
_LABELS = ("A", "P0")


class ServerDerivation(Derivation):
    model: ServerModel

    def __init__(self, model: ServerModel) -> None:
        super().__init__(model)
        # A rate of zero changes the life's structure, so it is derived as a symbol and approached as a limit.
        self._zeros = {name: program.ZERO for name, value in Interpreter(model).constants.items() if value == 0}
        self._solver = ServerSolver(model.with_values(free=self._zeros))
        self.laws = {"g": self._solver.g, "h": self._solver.h}

    @property
    def measures(self) -> dict[str, str]:
        return {"rho": LOAD, **self.model.measures, "mttf:A": "mean time to the first failure (MTTFF)"}

    @cached_property
    def blocks(self) -> Blocks:
        solver = self._solver
        phases = [f"phase {phase}" for phase in range(1, len(solver.t) + 1)]
        found: dict[str, Labelled] = {
            "alpha": ([solver.alpha], ["new"], phases),
            "T": (solver.T, phases, phases),
            "t": (linear.transpose([solver.t]), phases, ["down"]),
            "Q": (solver.renewing(ONE), phases, phases),
            "theta": ([solver.theta], ["serving"], phases),
        }
        zeros = dict.fromkeys(self._zeros, 0)
        if zeros:
            del found["theta"]
        fixed = {k: (linear.map_matrix(lambda x: x.substitute(zeros), m), r, c) for k, (m, r, c) in found.items()}
        return Blocks(fixed, self._scope([]))

    @cached_property
    def _stability(self) -> list[Condition]:
        load = Expansion()(self._solver.load)
        condition = Condition(Result.of(*map(as_node, primitive([load, ONE]))))
        if load.denominator.evident_sign() is None:
            condition = Condition(Result.of(self._solver.load, program.ONE))
        return [condition_with(condition, self._zeros, []) if self._zeros else condition]

    @cached_property
    def _domain(self) -> list[Condition]:
        solver = self._solver
        rates = [*solver.alpha, *solver.t, *(rate for i, row in enumerate(solver.T) for rate in row[:i] + row[i + 1 :])]
        for rate in rates:
            if rate.evident_sign() == -1:
                raise RepairQError("with these values the life has a negative rate or probability. Check them.")
        conditions = assumed(rate for rate in rates if rate.evident_sign() is None)
        return [condition_with(condition, self._zeros, []) if self._zeros else condition for condition in conditions]

    def _scope(self, conditions: Sequence[Condition], extra: Sequence[str] = ()) -> Scope:
        return super()._scope(conditions, [*self._solver.g.symbols, *self._solver.h.symbols, *extra])

    def _origin(self, result: str | int) -> Origin:
        return Origin(self.model, result, is_continuous=True)

    def _solve(self, name: str) -> Formula:
        name = {"MTTFF": "mttf:A", "E[X]": "EX"}.get(name) or names.find(name, self.measures) or name
        extra = [self._variable("s")] * name.startswith("transform:")
        value = (
            self._transform(name.partition(":")[2], program.symbol(extra[0]), False) if extra else self._long_run(name)
        )
        result = result_with(Result.of(value), self._zeros, []) if self._zeros else Result.of(value)
        result.small = not self._zeros
        holds_always = extra or name == "rho" or name.startswith(("mttf:", "EX"))
        return self._formula(name, result, [] if holds_always else self._stability, extra)

    def _long_run(self, name: str) -> Node:
        solver = self._solver
        failures = solver.arrival * solver.failure_rate / solver.mu
        plain: dict[str, Node] = {
            "rho": solver.load,
            "A": 1 - failures / solver.beta,
            "not:A": failures / solver.beta,
            "P0": 1 - solver.load,
            "not:P0": solver.load,
            "Wf": failures,
            "EX": (1 + solver.failure_rate / solver.beta) / solver.mu,
            "mttf:P0": 1 / solver.arrival,
        }
        if name in plain:
            return plain[name]
        if name in ("L", "W"):
            return solver.mean_number() / solver.arrival ** int(name == "W")
        if name == "mttf:A":
            return solver.reliability(program.ZERO)
        if name.startswith("reliability:"):
            raise RepairQError(f"{name!r} needs a time. Give one, or ask for 'transform:{name}' or 'mttf:A'.")
        if name not in self.measures:
            raise unknown_name("measure", name, dict.fromkeys([*self.measures, *plain]))
        if name == "renewal_frequency":
            return as_node(
                solver.arrival
                * (1 - program.named("=rho", solver.load))
                * solver.idle_phases[self.model.renewal_phase or 0]
            )
        return as_node(solver.mean_times_on_server()[int(name[2:]) - 1])

    def _transform(self, name: str, s: Node, is_complex: bool) -> Node:
        solver = self._solver
        if name in ("reliability:A", "reliability:P0"):
            return solver.reliability(s) if name.endswith("A") else 1 / (s + solver.arrival)
        if name.startswith("EX") and name in self.measures:
            times = solver.times_on_server(s)
            return as_node(times[int(name[2:]) - 1] if name[2:] else linear.dot(times, solver.theta))
        found = solver.transforms(s, is_complex)
        found |= {f"not:{label}": 1 / s - found[label] for label in _LABELS} | {"W": found["L"] / solver.arrival}
        if self.model.renewal_phase is not None:
            found["renewal_frequency"] = (s + solver.arrival) * found[f"P0_{self.model.renewal_phase + 1}"] - 1
        if name not in found:
            raise unknown_name("measure over time called", name, [*found, "reliability:A", "reliability:P0"])
        return found[name]

    def _over_time(self, name: str, times: Sequence[Fraction], digits: int | None) -> list[Fraction] | None:
        if name in ("rho", "MTTFF") or name.startswith(("mttf:", "EX", "transform:")):
            return None
        transform = self._transform(name, program.symbol("#time"), True)
        (transform,) = pinned([transform], self._zeros)
        require_laws([transform])
        first_phase = dict(enumerate(self._solver.alpha, start=1))
        at_start: dict[str, Fraction | int] = {"A": 1, "P0": 1, "reliability:A": 1, "reliability:P0": 1}
        at_start |= {
            f"P0_{phase}": share.substitute(dict.fromkeys(self._zeros, 0)).as_fraction()
            for phase, share in first_phase.items()
        }
        return [
            self._inverted(name, transform, time, digits) if time else Fraction(at_start.get(name, 0)) for time in times
        ]

    def _inverted(self, name: str, transform: Node, time: Fraction, digits: int | None) -> Fraction:
        value, error = invert(transform, "#time", {}, time, digits + 12 if digits else _TIME_DIGITS)
        value = value if digits else round(value, _TIME_DIGITS + 3)  # what lies below is noise
        if digits and error > abs(value) / 10**digits:
            raise LimitError(
                f"{name} at time {float(time):g} is known only to about {error:.0e}. Ask for fewer digits."
            )
        if not digits and error > 1e-9 * max(1.0, abs(float(value))):
            message = f"{name} is not smooth near time {float(time):g}, so its error there is about {error:.0e}."
            warnings.warn(message, ApproximationWarning, stacklevel=2)
        return value
