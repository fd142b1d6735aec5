"""Picks the solver for a model, and hands out formulas lazily."""

from repairq_sym.chains.arithmetic import UndecidedError
from repairq_sym.derivation.base import Derivation
from repairq_sym.derivation.chain import ChainDerivation
from repairq_sym.derivation.server import ServerDerivation
from repairq_sym.derivation.threshold import ThresholdDerivation
from repairq_sym.errors import RepairQError
from repairq_sym.modelling.model import Model, RuleModel
from repairq_sym.modelling.server import ServerModel

__all__ = ["Derivation", "derive", "model_of"]


def model_of(subject: Model | Derivation) -> Model:
    if not isinstance(subject, Model | Derivation):
        raise RepairQError(
            f"this takes a model, not {str(subject)[:40]!r}. Get one from model(), load() or from_rules()."
        )
    return subject.model if isinstance(subject, Derivation) else subject


def derive(model: Model) -> Derivation:
    """Build a model's states and blocks. Each result is solved for when it is first asked for."""
    model = model_of(model)
    if isinstance(model, ServerModel):
        return ServerDerivation(model)
    assert isinstance(model, RuleModel)
    try:
        return ChainDerivation(model)
    except UndecidedError as error:
        has_level = any(variable.kind == "int" and not variable.bounds for variable in model.variables)
        if has_level and len(error.names) == 1 and model.constants[error.names[0]].kind == "int":
            return ThresholdDerivation(model, error.names[0])
        raise
