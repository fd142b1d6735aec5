"""Where a formula came from, so that it can be derived again at values where the chain changes its shape."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from repairq_sym.formulas.formula import Formula
from repairq_sym.modelling.model import Model


@dataclass(frozen=True, eq=False)
class Origin:
    """A rate of zero removes moves. The long run of what is left need not be the limit of the general formula."""

    model: Model
    result: str | int  # a measure, "#stability", "#load", or k for the probability of k customers
    variables: Mapping[str, Any] = field(default_factory=dict)  # values of the formula's own variables, such as s
    is_continuous: bool = False  # whether the limit is right after all, as it is for the server with general laws

    @property
    def rates(self) -> list[str]:
        """The rates at whose zero the formula must be derived again."""
        names = [] if self.is_continuous else self.model.parameters
        return [name for name in names if self.model.constants[name].kind == "double"]

    def narrowed(self, values: Mapping[str, Any]) -> "Origin":
        own = {name: value for name, value in values.items() if name not in self.model.constants}
        model = self.model.with_values({name: value for name, value in values.items() if name not in own})
        return replace(self, model=model, variables={**self.variables, **own})

    def formula(self) -> Formula:
        from repairq_sym.derivation import derive

        derivation = derive(self.model)
        if isinstance(self.result, int):
            return derivation.distribution(self.result)
        if self.result == "#load":
            return derivation._load()
        found = derivation.stability if self.result == "#stability" else derivation[self.result]
        # With no source of its own, or writing it out would lead back here.
        return Formula(found.name, found._result, found._scope).subs(self.variables) if self.variables else found
