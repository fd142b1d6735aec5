"""Splits mathematics as people write it, in plain text or LaTeX, into tokens."""

import re
import unicodedata
from dataclasses import dataclass

from repairq_sym import limits
from repairq_sym.errors import LimitError, RepairQError
from repairq_sym.modelling.names import GREEK

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SIGNS = {
    "**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "⁄": "/", "≤": "<=", "≥": ">=",
    "==": "=", ":=": "=", "≡": "=", r"\cdot": "*", r"\times": "*", r"\ast": "*", r"\div": "/", r"\le": "<=",
    r"\leq": "<=", r"\ge": ">=", r"\geq": ">=", r"\lt": "<", r"\gt": ">", r"\equiv": "=", r"\coloneqq": "=",
    r"\triangleq": "=", r"\{": "(", r"\}": ")", r"\lbrace": "(", r"\rbrace": ")", r"\lbrack": "[", r"\rbrack": "]",
    r"\dfrac": "frac", r"\tfrac": "frac", r"\cfrac": "frac", r"\frac": "frac", r"\sqrt": "root", "√": "root",
}  # fmt: skip
_SUBSCRIPT = r"(?:\s*_\s*(?:\{(?:[^{}]|\{[^{}]*\}){0,60}\}|\\[A-Za-z]+|[A-Za-z0-9]+))"
_FONT = r"\\(?:mathrm|mathit|mathbf|mathsf|mathbb|text|textrm|operatorname)\s*"
_PATTERN = re.compile(
    rf"""
    (?P<separator>[,;]|\.(?![0-9])|\b(?:where|with|and)\b|\\(?:text|mbox|textrm)\s*\{{\s*(?:where|with|and)\s*\}})
  | (?P<line>\n|\\\\(?:\[[-0-9.]+[a-z]{{2}}\])?)
  | (?P<layout>[^\S\n]+|[&$~]|%[^\n]*|\\[][(),;:! ]|\\(?:begin|end|tag|label|hspace)\*?\s*\{{[^{{}}]*\}}|\{{\}}
      |\\(?:left|right|[bB]igg?[lrm]?)(?![A-Za-z])(?:\s*\.(?![0-9]))?
      |\\(?:q?quad|nonumber|notag|displaystyle|textstyle)(?![A-Za-z]))
  | (?P<number>(?:[0-9]+\.[0-9]+|\.[0-9]+|[0-9]+)(?:[eE][-+]?[0-9]+)?)
  | (?P<sign>\*\*|[<>=:]=|\\[{{}}]|[-+*/^()\[\]{{}}<>=−–×·⋅∗÷⁄≤≥≡√])
  | (?P<word>(?:{_FONT}\{{(?:[A-Za-z0-9 ]|\\?_)+\}}|\\[A-Za-z]+|[{"".join(GREEK)}][0-9]*
      |(?:(?:not|mttf|var|pgf|transform|reliability):){{0,3}}[A-Za-z_][A-Za-z0-9]*){_SUBSCRIPT}*)
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    kind: str  # "number", "word", "sign", "separator" or "line"
    text: str
    place: str


def tokenise(text: str, source: str) -> list[Token]:
    if len(text) > limits.FILE_BYTES:
        raise LimitError(f"{source} is longer than the limit of {limits.FILE_BYTES:,} characters. Shorten it.")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda run: f"^({run[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(\^(?:\{[^{}]{0,40}\}|\w))(_(?:\{[^{}]{0,40}\}|\w))", r"\2\1", text)  # \xi^2_1 is \xi_1^2
    tokens, position, line, line_start = [], 0, 1, 0
    while position < len(text):
        place = f"{source}:{line}:{position - line_start + 1}"
        found = _PATTERN.match(text, position)
        if found is None or found.lastgroup is None:
            raise RepairQError(f"{place}: cannot read {text[position : position + 12]!r}. Remove or respell it.")
        kind, spelling, position = found.lastgroup, found[0], found.end()
        if "\n" in spelling:
            line, line_start = line + spelling.count("\n"), found.start() + spelling.rindex("\n") + 1
        if spelling in _SIGNS:
            tokens.append(Token("sign", _SIGNS[spelling], place))
        elif kind != "layout":
            tokens.append(Token(kind, re.sub(_FONT, "", spelling) if kind == "word" else spelling, place))
    return tokens
