"""Exports a derivation's measures as source code."""

from collections.abc import Sequence

from repairq_sym.codegen.export import export
from repairq_sym.derivation import Derivation
from repairq_sym.formulas.formula import routine


def exported(derivation: Derivation, measures: Sequence[str], language: str, function: str) -> str:
    """`function` names the one function of a MATLAB file, which has to be called as the file is."""
    model = derivation.model
    formulas = [derivation[name] for name in dict.fromkeys(measures or derivation.measures)]
    program = routine(formulas)
    known = dict.fromkeys(name for formula in formulas for name in formula._scope.parameters)
    parameters = [name for name in known if name in model.constants or name in program.parameters]
    notes = {name: constant.description for name, constant in model.constants.items()} | derivation.measures
    fixed = [left for heading, rows in model.outline()[:3] for left, _ in rows if " = " in left and heading != "Rules"]
    return export(program, parameters, notes, ", ".join([f"Formulas of {model.name}", *fixed]), language, function)
