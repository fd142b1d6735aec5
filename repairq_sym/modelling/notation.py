"""Reads formulas and statements in plain text or LaTeX. Nothing in them is ever run as code."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction

from repairq_sym import limits
from repairq_sym.errors import RepairQError, unknown_name
from repairq_sym.modelling import expressions, names
from repairq_sym.modelling.expressions import Expression
from repairq_sym.modelling.tokens import Token, tokenise

RELATIONS = ("=", "<", "<=", ">", ">=")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_FUNCTIONS = {"sqrt": "sqrt", "exp": "exp", "log": "ln", "ln": "ln", "min": "min", "max": "max"}


@dataclass(frozen=True)
class Statement:
    """Sides joined by relations, as in `A = x = y`. The sides are read once all names are known."""

    sides: list[list[Token]]
    relations: list[str]

    @property
    def subject(self) -> str:
        """The first side, as text."""
        return "".join(token.text for token in self.sides[0])


def read_formula(text: str, known: Collection[str], source: str, functions: Collection[str] = ()) -> Expression:
    tokens = [token for token in tokenise(text, source) if token.kind != "line"]
    return read_side(tokens, known, source, functions)


def read_side(tokens: list[Token], known: Collection[str], source: str, functions: Collection[str] = ()) -> Expression:
    if not tokens:
        raise RepairQError(f"{source} is empty. Write a number or a formula there.")
    reader = _Reader(tokens, known, functions)
    result = reader.sum()
    if reader.next.kind != "end":
        raise reader.unexpected()
    return result


def read_statements(text: str, source: str) -> list[Statement]:
    """Split at punctuation and "where", and at a new line that starts with `NAME =`."""
    tokens, depth = tokenise(text, source), 0
    statements = [Statement([[]], [])]
    for position, token in enumerate(tokens):
        if token.kind == "sign":
            depth += (token.text in _CLOSING) - (token.text in _CLOSING.values())
        ahead = [later for later in tokens[position + 1 : position + 6] if later.kind != "line"][:2]
        defines = [later.kind for later in ahead] == ["word", "sign"] and ahead[1].text == "="
        current = statements[-1]
        if depth == 0 and (token.kind == "separator" or (token.kind == "line" and defines and current.sides[-1])):
            statements.append(Statement([[]], []))
        elif depth == 0 and token.kind == "sign" and token.text in RELATIONS:
            current.relations.append(token.text)
            current.sides.append([])
        elif token.kind != "line":
            current.sides[-1].append(token)
    return [statement for statement in statements if statement.relations or statement.sides[0]]


class _Reader:
    """Recursive descent. Whether `mu(1+x)` or `ab` is a product depends on the names, which no fixed grammar knows."""

    def __init__(self, tokens: list[Token], known: Collection[str], functions: Collection[str]) -> None:
        self._tokens = [Token("end", "", tokens[-1].place), *reversed(tokens)]
        self._known, self._functions, self._depth = known, functions, 0
        self._by_spelling = {names.plain(name): name for name in known if names.find(names.plain(name), known)}

    @property
    def next(self) -> Token:
        return self._tokens[-1]

    def _take(self, *signs: str) -> Token | None:
        return self._tokens.pop() if self.next.kind in ("sign", "separator") and self.next.text in signs else None

    def unexpected(self) -> RepairQError:
        if self.next.kind == "end":
            return RepairQError(f"{self.next.place}: the formula ends too soon. Check its brackets and its last sign.")
        hint = "Write decimals with a point." if self.next.text == "," else "Check the brackets and signs before it."
        return RepairQError(f"{self.next.place}: did not expect {self.next.text[:40]!r} here. {hint}")

    def sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(term if sign.text == "+" else expressions.apply("neg", term))
        return expressions.apply("+", *terms)

    def _product(self) -> Expression:
        factors, divided = [self._signed()], False
        while True:
            if sign := self._take("*", "/"):
                self._take("*")  # a product sign repeated after a line break
                factor, divided = self._signed(), sign.text == "/"
                factors.append(expressions.apply("/", expressions.number(1, sign.place), factor) if divided else factor)
            elif self.next.kind in ("number", "word") or self.next.text in (*_CLOSING, "frac", "root"):
                if divided:
                    raise RepairQError(
                        f"{self.next.place}: a product after '/' can be read two ways. Write a/(b c) or (a/b) c."
                    )
                if self.next.kind == "number" and factors[-1].op == "number":
                    raise self.unexpected()
                factors.append(self._signed())
            else:
                return expressions.apply("*", *factors)

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise expressions.too_deep(self.next.place)
        if sign := self._take("+", "-"):
            result = self._signed()
            result = result if sign.text == "+" else expressions.apply("neg", result)
        else:
            result = self._atom()
            if self._take("^"):
                exponent = self._signed()
                is_e = result.op == "name" and result.value == "e" and "e" not in self._known
                result = expressions.apply("exp", exponent) if is_e else expressions.apply("^", result, exponent)
        self._depth -= 1
        return result

    def _atom(self) -> Expression:
        token = self.next
        if token.kind == "number":
            self._tokens.pop()
            return expressions.number(expressions.read_number(token.text, token.place), token.place)
        if token.kind == "word":
            return self._word(self._tokens.pop())
        if self._take("frac"):
            return expressions.apply("/", self._argument(), self._argument(), place=token.place)
        if self._take("root"):
            order = self._bracketed()[0] if self.next.text == "[" else expressions.number(2)
            return expressions.apply("^", self._argument(), expressions.apply("/", expressions.number(1), order))
        if token.text in _CLOSING:
            return self._bracketed()[0]
        raise self.unexpected()

    def _argument(self) -> Expression:
        token = self.next
        if token.text in ("frac", "root"):
            raise self.unexpected()
        if token.kind == "number" and token.text.isdigit() and len(token.text) > 1:  # \frac12
            self._tokens[-1:] = [Token("number", part, token.place) for part in (token.text[1:], token.text[0])]
        return self._atom()

    def _bracketed(self, several: bool = False) -> list[Expression]:
        closing = _CLOSING[self._tokens.pop().text]
        parts = [self.sum()]
        while several and self._take(","):
            parts.append(self.sum())
        if not self._take(closing):
            raise self.unexpected()
        return parts

    def _word(self, token: Token) -> Expression:
        spelling = names.plain(token.text)
        name = token.text if token.text in self._known else self._by_spelling.get(spelling)
        if name is not None or (spelling == "e" and self.next.text == "^"):
            return expressions.name(name or "e", token.place)
        if (spelling.lower() in _FUNCTIONS or spelling in self._functions) and self.next.text in _CLOSING:
            args = self._bracketed(several=spelling.lower() in ("min", "max"))
            if spelling in self._functions:
                return Expression("call", tuple(args), spelling, token.place)
            if spelling.lower() == "sqrt":
                return expressions.apply("^", args[0], expressions.number(Fraction(1, 2)))
            return expressions.apply(_FUNCTIONS[spelling.lower()], *args, place=token.place)
        readings = self._readings(spelling)
        if len(readings) > 1:
            raise RepairQError(f"{token.place}: {token.text!r} can be read as several products. Put '*' between names.")
        if not readings:
            raise RepairQError(f"{token.place}: {unknown_name('name', token.text, self._known)}")
        self._tokens += [Token("word", name, token.place) for name in reversed(readings[0])]
        return self._atom()

    def _readings(self, spelling: str) -> list[list[str]]:
        """Return up to two ways to write a word as known names, run together."""
        ways: list[list[list[str]]] = [[[]]]
        for end in range(1, min(len(spelling), 200) + 1):
            pieces = [(start, self._by_spelling.get(spelling[start:end])) for start in range(end)]
            ways.append([[*way, name] for start, name in pieces if name for way in ways[start]][:2])
        return ways[-1] if 0 < len(spelling) <= 200 else []
