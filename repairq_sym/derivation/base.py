"""What every derivation offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from repairq_sym.algebra.result import Condition, Result, combine
from repairq_sym.chains.chain import Chain
from repairq_sym.codegen.compiled import CompiledFunction
from repairq_sym.derivation.origin import Origin
from repairq_sym.errors import RepairQError
from repairq_sym.formulas.blocks import Blocks
from repairq_sym.formulas.compact import Compact
from repairq_sym.formulas.formula import Formula
from repairq_sym.formulas.groups import compiled_together, together
from repairq_sym.formulas.inequality import Inequality
from repairq_sym.formulas.scope import Scope
from repairq_sym.modelling import names
from repairq_sym.modelling.model import Model
from repairq_sym.modelling.ranges import read_fraction
from repairq_sym.solvers.stability import load


class Derivation(ABC):
    """The results of one model. `derivation[name]` is the Formula of a measure."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._formulas: dict[str, Formula] = {}

    @property
    @abstractmethod
    def measures(self) -> dict[str, str]:
        """The model's measures, with their descriptions. More can be made of them, such as "mttf:A" and "not:A"."""

    @property
    @abstractmethod
    def blocks(self) -> Blocks:
        """The matrices that the derivation rests on."""

    @property
    @abstractmethod
    def _stability(self) -> list[Condition]: ...

    @property
    def _domain(self) -> list[Condition]:
        """What is assumed of the parameters, besides that they are not negative."""
        return []

    @abstractmethod
    def _solve(self, name: str) -> Formula: ...

    @abstractmethod
    def _over_time(self, name: str, times: Sequence[Fraction], digits: int | None) -> list[Fraction] | None:
        """Return a measure at each time, when all rates are numbers. None means that it does not depend on time."""

    def __getitem__(self, name: str) -> Formula:
        if not isinstance(name, str):
            raise RepairQError(
                f"a measure is named by text, not by {name!r}. The choices are: {', '.join(self.measures)}."
            )
        if name not in self._formulas:
            formula = self._solve(name)
            if formula._result.small:
                formula._result.quick  # noqa: B018 (so that showing the formula never has to start the work)
            self._formulas[name] = formula
        return self._formulas[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    @cached_property
    def stability(self) -> Inequality:
        """The inequality under which the queue has a steady state."""
        sides = combine(lambda *pairs: [side for pair in pairs for side in pair], *(c.sides for c in self._stability))
        return Inequality("stability", sides, self._scope([]), source=self._origin("#stability"))

    @property
    def R(self) -> Formula:
        """The rate matrix: the probabilities of a repeating block are those of the block below, times R."""
        return self._matrix("R")

    @property
    def G(self) -> Formula:
        """The probabilities of the phase in which the block below is first entered."""
        return self._matrix("G")

    def _shown_chain(self) -> Chain | None:
        """Return the Markov chain that `blocks` shows, if there is one."""
        return None

    def _load(self) -> Formula:
        """Return rho, which is 0 for a finite chain."""
        return Formula("rho", load(self._stability), self._scope([]), source=self._origin("#load"))

    def _matrix(self, name: str) -> Formula:
        raise RepairQError(f"{self.model.name} has no repeating blocks, and so no {name}. See .blocks for what it has.")

    @property
    def _count(self) -> str:
        """The name of the queue length: the measure L, or else the level."""
        if "L" not in self.measures:
            raise RepairQError(
                f"{self.model.name} has no queue length. Name a reward 'L', or ask for 'var:X' or 'pgf:X'."
            )
        return "L"

    @property
    def variance(self) -> Formula:
        """The variance of the queue length."""
        return self[f"var:{self._count}"]

    @property
    def generating_function(self) -> Formula:
        """The generating function of the queue length, in z."""
        return self[f"pgf:{self._count}"]

    def distribution(self, k: int | None = None) -> Formula:
        """Return the probability of k customers. With no k, return it as a formula in k, for the repeating levels."""
        raise RepairQError(
            f"{self.model.name} has no distribution in closed form. It needs rules, with all sizes given."
        )

    def _scope(self, conditions: Sequence[Condition], extra: Sequence[str] = ()) -> Scope:
        model = self.model
        whole = frozenset(name for name in model.parameters if model.constants[name].kind == "int")
        reserved = frozenset(name for name in (*self.measures, *model.constants) if name.isidentifier())
        return Scope((*model.parameters, *extra), (*self._domain, *conditions), whole, model.symbols, reserved)

    def _formula(
        self, name: str, result: Result, conditions: Sequence[Condition], extra: Sequence[str] = ()
    ) -> Formula:
        return Formula(name, result, self._scope(conditions, extra), source=self._origin(name))

    def _origin(self, result: str | int) -> Origin:
        return Origin(self.model, result)

    def _variable(self, letter: str) -> str:
        """Return the name of a transform's variable."""
        return names.fresh(letter, self.model.constants)

    def compact(self, *measures: str) -> Compact:
        """Return one short form of several measures, or of all, in which the parts that they share have one name."""
        return together([self[name] for name in measures or self.measures])

    def compile(self, *measures: str) -> CompiledFunction:
        """Return one fast function for several measures, or for all. It shares their work, and returns a dict."""
        return compiled_together([self[name] for name in measures or self.measures])

    def at_time(self, measure: str, time: Any, /, **rates: Any) -> Any:
        """Return a measure, or "reliability:X", at a time or at an array of times, from the initial state."""
        from repairq_sym.derivation import derive

        model, measure = self.model.with_values(rates), str(measure)
        names.by_name({}, model.parameters, model.needed_parameters())
        times = [read_time(value) for value in np.ravel(np.asarray(time, dtype=object))]
        values = derive(model)._over_time(measure, times, None) if times else []
        if values is None:
            raise RepairQError(f"{measure!r} does not depend on time. Evaluate its formula instead.")
        return np.array(values, dtype=float).reshape(np.shape(time))[()]

    def __repr__(self) -> str:
        listed = list(self.measures)
        return f"<derivation of {self.model.name}: {', '.join(listed[:20])}{', ...' * (len(listed) > 20)}>"


def read_time(value: Any) -> Fraction:
    time = read_fraction(value, "the time")
    if time < 0:
        raise RepairQError(f"the time is {value}, but it cannot be negative. Give zero or more.")
    return time
