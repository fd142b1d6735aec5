"""A law of service or repair, scaled to its mean, as programs."""

from repairq_sym.algebra import program
from repairq_sym.algebra.program import Node, as_node
from repairq_sym.algebra.quadrature import TransformedLaw
from repairq_sym.chains.interpreter import Interpreter
from repairq_sym.chains.programs import to_program
from repairq_sym.modelling.expressions import Expression
from repairq_sym.modelling.laws import ARGUMENT, Law


class ScaledLaw:
    """`letter` names the transform. For a general law, `letter` + "2" is the symbol of its second moment."""

    def __init__(self, law: Law, role: str, letter: str, rate: Node, interpreter: Interpreter) -> None:
        self._law, self._rate, self._constants = law, rate, interpreter.constants
        self._opaque = TransformedLaw(letter, role, law.family, law.shape)
        self.symbols = [f"{letter}2"] * (law.family == "general")

    def _program(self, expression: Expression, argument: Node) -> Node:
        return to_program(expression, lambda name: argument if name == ARGUMENT else as_node(self._constants[name]))

    def __call__(self, s: Node) -> Node:
        """Return the Laplace-Stieltjes transform."""
        if not s:
            return program.ONE
        if self._law.transform is not None:
            return self._program(self._law.transform, s / self._rate)
        return Node("transform", (s if self.symbols else s / self._rate,), (self._opaque, 0))

    def survival(self, s: Node) -> Node:
        """Return the Laplace transform of the survival function."""
        return (1 - self(s)) / s if s else 1 / self._rate

    @property
    def second_moment(self) -> Node:
        if self.symbols:
            return program.symbol(self.symbols[0])
        if self._law.second_moment is not None:
            return self._program(self._law.second_moment, program.ZERO) / self._rate**2
        return Node("transform", (program.ZERO,), (self._opaque, 2)) / self._rate**2
