"""Where a formula came from, so that it can be derived again at values where the chain changes its shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from repairq_sym.formulas.formula import Formula
from repairq_sym.modelling.model import Model


@dataclass(frozen=True, eq=False)
class Origin:
    """A rate of zero removes moves. The long run of what is left need not be the limit of the general formula."""

    model: Model
    result: str | int  # a measure, "#stability", "#load", or k for the probability of k customers
    variables: Mapping[str, Any] = field(default_factory=dict)  # values of the formula's own variables, such as s

    @property
    def rates(self) -> list[str]:
        return [name for name in self.model.parameters if self.model.constants[name].kind == "double"]

    def narrowed(self, values: Mapping[str, Any]) -> "Origin":
        own = {name: value for name, value in values.items() if name not in self.model.constants}
        model = self.model.with_values({name: value for name, value in values.items() if name not in own})
        return Origin(model, self.result, {**self.variables, **own})

    def formula(self) -> Formula:
        from repairq_sym.derivation import derive

        derivation = derive(self.model)
        if isinstance(self.result, int):
            return derivation.distribution(self.result)
        if self.result == "#load":
            return derivation._load()
        found = derivation.stability if self.result == "#stability" else derivation[self.result]
        return found.subs(self.variables) if self.variables else found
