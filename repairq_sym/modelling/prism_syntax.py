"""Parses PRISM text into a tree whose expressions are already built, or says where it is wrong."""

import re
from contextvars import ContextVar
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from repairq_sym.errors import RepairQError, unknown_name
from repairq_sym.modelling import expressions
from repairq_sym.modelling.expressions import Expression

_ARITY = {"min": None, "max": None, "floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
_OTHER_TYPES = {"probabilistic": "dtmc", "nondeterministic": "mdp"}
_OTHER_TYPES |= {kind: kind for kind in ("dtmc", "mdp", "pta", "pomdp", "popta", "smg", "csg", "lts", "ctmdp")}
_UNSUPPORTED = {
    "^": "this '^' can be read two ways. Add brackets, as in -(a^b) or a^(b^c).",
    "system": "'system ... endsystem' is not supported. Remove it: all modules synchronise on shared actions.",
    "clock": "clocks belong to timed automata, which are not supported. Only a 'ctmc' is.",
    "invariant": "invariants belong to timed automata, which are not supported. Only a 'ctmc' is.",
    "observables": "observables belong to POMDPs, which are not supported. Only a 'ctmc' is.",
}
_WORDS = {"NAME": "a name", "NUMBER": "a number", "STRING": "a quoted name", "PRIMED": "x'", "$END": "the end"}

_source: ContextVar[str] = ContextVar("source")


def place_of(token: Token, source: str) -> str:
    return f"{source}:{token.line}:{token.column}"


def _place(token: Token) -> str:
    return place_of(token, _source.get())


@v_args(inline=True)
class _Expressions(Transformer[Token, Any]):
    """Runs inside the parser, so that deep nesting meets its limit and not Python's."""

    def number(self, token: Token) -> Expression:
        return expressions.number(expressions.read_number(token, _place(token)), _place(token))

    def truth(self, token: Token) -> Expression:
        return Expression("truth", value=token == "true", place=_place(token))

    def name(self, token: Token) -> Expression:
        return expressions.name(str(token), _place(token))

    def choice(self, *parts: Expression) -> Expression:
        return expressions.apply("?", *parts)

    def infix(self, left: Expression, sign: Token, right: Expression) -> Expression:
        return expressions.apply(str(sign), left, right)

    def prefix(self, sign: Token, operand: Expression) -> Expression:
        return expressions.apply("!" if sign == "!" else "neg", operand, place=_place(sign))

    def sum(self, first: Expression, *rest: Any) -> Expression:
        signed = zip(rest[::2], rest[1::2], strict=True)
        return expressions.apply(
            "+", first, *(term if sign == "+" else self.prefix(sign, term) for sign, term in signed)
        )

    def conjunction(self, *parts: Any) -> Expression:
        return expressions.apply(str(parts[1]), *parts[::2])

    disjunction = conjunction

    def call(self, token: Token, *args: Expression) -> Expression:
        function = str(token)
        if function == "func" and args[0].op == "name":
            function, args = str(args[0].value), args[1:]
        if function not in _ARITY:
            raise RepairQError(f"{_place(token)}: {unknown_name('function', function, _ARITY)}")
        if not args or len(args) != (_ARITY[function] or len(args)):
            raise RepairQError(f"{_place(token)}: {function} takes {_ARITY[function] or 'two or more'} argument(s).")
        return expressions.apply("^" if function == "pow" else function, *args, place=_place(token))


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("prism.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["start", "expression"], transformer=_Expressions())


def parse(text: str, source: str, start: str = "start") -> Any:
    previous = _source.set(source)
    try:
        return _parser().parse(text, start=start)
    except UnexpectedInput as error:
        raise RepairQError(f"{source}:{error.line}:{error.column}: {_explanation(error, text)}") from None
    finally:
        _source.reset(previous)


def _explanation(error: UnexpectedInput, text: str) -> str:
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    found = re.match(r"\w+|\S", "" if at_end else text[error.pos_in_stream or 0 :])
    word = found[0] if found else ""
    if word in _OTHER_TYPES:
        return f"this model is of type {word!r} ({_OTHER_TYPES[word].upper()}), which is not supported. Only 'ctmc' is."
    if word in _UNSUPPORTED:
        return _UNSUPPORTED[word]
    expected = set(getattr(error, "accepts", None) or getattr(error, "allowed", None) or ())
    if expected & {"TIMES", "END"} == {"TIMES", "END"}:
        expected = {"END"}  # that the expression could also go on is seldom the point
    choices = sorted(_WORDS.get(kind) or repr(_spelling(kind)) for kind in expected if not kind.startswith("__IGNORE"))
    what = f"did not expect {word[:40]!r}" if word else "the text ends too soon"
    return f"{what}. Expected {' or '.join(choices[:12])}." if choices else f"{what}."


def _spelling(terminal: str) -> str:
    return "<" if terminal == "ORDER" else _parser().get_terminal(terminal).pattern.value
