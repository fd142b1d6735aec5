"""Makes a model of a PRISM file: writes out formulas, copies renamed modules, and checks every name."""

from collections import Counter
from collections.abc import Iterator
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

from lark import Token, Tree

from repairq_sym import limits
from repairq_sym.errors import LimitError, RepairQError, unknown_name
from repairq_sym.files import read_text
from repairq_sym.modelling import expressions, names
from repairq_sym.modelling.expressions import Expression
from repairq_sym.modelling.model import Command, Constant, Measure, Reward, RuleModel, Variable
from repairq_sym.modelling.prism_syntax import parse, place_of


def load_model(path: Path) -> RuleModel:
    return read_model(read_text(path, limits.FILE_BYTES), str(path), path.stem)


def read_model(text: str, source: str, name: str) -> RuleModel:
    return _Reader(text, source).model(name)


def read_expression(text: str, source: str, model: RuleModel) -> Expression:
    """Read an expression in a model's variables, constants and formulas."""
    known = [*(variable.name for variable in model.variables), *model.constants, *model.formulas]

    def resolved(leaf: Expression) -> Expression:
        name = names.find(str(leaf.value), known)
        if name is None:
            raise leaf.error(str(unknown_name("name", str(leaf.value), known)))
        return model.formulas.get(name) or expressions.name(name, leaf.place)

    expression: Expression = parse(text, source, "expression")
    return expression.with_names(resolved)


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self._lines, self._source = text.split("\n"), source
        self._declarations: list[Any] = parse(text, source).children
        self._declared: dict[str, str] = {}
        self._definitions: dict[str, Expression] = {}
        self._formulas: dict[str, Expression] = {}

    def _each(self, *kinds: str) -> Iterator[list[Any]]:
        return (declaration.children for declaration in self._declarations if declaration.data in kinds)

    def _error(self, token: Token, message: str) -> RepairQError:
        return RepairQError(f"{place_of(token, self._source)}: {message}")

    def _comment(self, *tokens: Token) -> str:
        """Return the comment that ends the line of one of the tokens."""
        comments = [self._lines[(token.line or 1) - 1].partition("//")[2].strip(" \t/") for token in tokens]
        return next((comment for comment in comments if comment), "")

    def _declare(self, name: str, place: str) -> None:
        if name in self._declared:
            raise RepairQError(f"{place}: {name!r} is already declared at {self._declared[name]}. Rename one of them.")
        self._declared[name] = place

    def model(self, name: str) -> RuleModel:
        if not any(self._each("model_type")):
            raise RepairQError(
                f"{self._source}:1:1: with no 'ctmc' a PRISM file is an MDP. Start the file with 'ctmc'."
            )
        for token, definition, _ in self._each("formula"):
            self._declare(str(token), place_of(token, self._source))
            self._definitions[str(token)] = definition
        constants = dict(self._constants())
        variables, commands = self._modules()
        conditions = [self._written_out(condition) for (condition,) in self._each("initial")]
        heading = takewhile(lambda line: line.startswith("//"), dropwhile(lambda line: not line, self._stripped()))
        model = RuleModel(
            name=name,
            description=" ".join(line.strip(" \t/") for line in heading).strip(),
            constants=constants,
            variables=tuple(variables),
            commands=tuple(commands),
            measures=self._measures({command.action for command in commands}),
            formulas={name: self._written_out(expressions.name(name)) for name in self._definitions},
            initial_condition=expressions.apply("&", *conditions) if conditions else None,
        )
        self._check_names(model)
        return model

    def _stripped(self) -> Iterator[str]:
        return (line.strip() for line in self._lines)

    def _written_out(self, expression: Expression, inside: tuple[str, ...] = ()) -> Expression:
        def replacement(leaf: Expression) -> Expression:
            name = str(leaf.value)
            if name not in self._definitions:
                return leaf
            if name in inside:
                raise leaf.error(f"the formula {name!r} is defined in terms of itself. Break the circle.")
            if name not in self._formulas:
                self._formulas[name] = self._written_out(self._definitions[name], (*inside, name))
            return self._formulas[name]

        try:
            return expression.with_names(replacement)
        except RecursionError:
            raise expressions.too_deep(expression.place) from None

    def _constants(self) -> Iterator[tuple[str, Constant]]:
        for first, *kind, token, value, end in self._each("constant", "rate_constant"):
            written = "double" if isinstance(first, Tree) else str(kind[0].children[0]) if kind[0] else "int"
            place = place_of(token, self._source)
            self._declare(str(token), place)
            definition = value and self._written_out(value)
            kind_name = written if written in ("int", "bool") else "double"
            yield str(token), Constant(kind_name, definition, self._comment(end), place)

    def _variable(self, token: Token, domain: Tree[Any], initial: Expression | None, end: Token) -> Variable:
        place, description = place_of(token, self._source), self._comment(end)
        if initial is not None and any(self._each("initial")):
            raise initial.error("this 'init' clashes with the 'init ... endinit' block. Keep one of them.")
        parts: list[Any] = domain.children
        bounds = (self._written_out(parts[0]), self._written_out(parts[1])) if len(parts) == 2 else None
        kind = "int" if bounds else str(parts[0])
        default = bounds[0] if bounds else expressions.number(0) if kind == "int" else Expression("truth", value=False)
        return Variable(str(token), kind, bounds, self._written_out(initial or default), description, place)

    def _commands(self, module: str, action: Tree[Any], guard: Expression, *rest: Any) -> Iterator[Command]:
        *branches, end = rest
        for branch in branches:
            rate, effect = branch.children if branch.data == "branch" else (expressions.number(1), *branch.children)
            if isinstance(effect, Expression) and effect.value is not True:
                raise effect.error("a rate needs an update, as in 'mu : (n'=n-1)'.")
            updates: list[Any] = [update.children for update in effect.children] if isinstance(effect, Tree) else []
            targets = [token.rstrip("' \t") for token, _ in updates]
            if len(set(targets)) < len(targets):
                raise self._error(updates[-1][0], "this update sets a variable twice. Set it once.")
            values = [self._written_out(value) for _, value in updates]
            yield Command(
                module,
                str(action.children[0] or ""),
                self._written_out(guard),
                self._written_out(rate),
                tuple(zip(targets, values, strict=True)),
                self._comment(end),
            )

    def _modules(self) -> tuple[list[Variable], list[Command]]:
        modules: dict[str, tuple[list[Variable], list[Command]]] = {}
        tokens = [token for token, *_ in self._each("module", "renamed")]
        for token, count in Counter(tokens).items():
            if count > 1:
                raise self._error(token, f"there are {count} modules called {str(token)!r}. Rename them.")
        for token, *parts in self._each("module"):
            commands = [self._commands(str(token), *part.children) for part in parts if part.data == "command"]
            variables = [self._variable(*part.children) for part in parts if part.data == "variable"]
            modules[str(token)] = variables, [command for branches in commands for command in branches]
        for token, base, *renamings in self._each("renamed"):
            if base not in modules:
                raise self._error(base, str(unknown_name("module", str(base), modules)))
            new_names = {str(renaming.children[0]): str(renaming.children[1]) for renaming in renamings}
            modules[str(token)] = self._renamed(token, *modules[base], new_names)
        shared = [self._variable(*variable.children) for (variable,) in self._each("global_variable")]
        for own, rules in modules.values():
            writable = [variable.name for variable in (*shared, *own)]
            for target, value in (update for command in rules for update in command.updates):
                if target not in writable:
                    raise value.error(str(unknown_name("variable that this module may set called", target, writable)))
        variables = [*shared, *(variable for token in tokens for variable in modules[token][0])]
        for variable in variables:
            self._declare(variable.name, variable.place)
        if not variables:
            raise RepairQError(f"{self._source}:1:1: the model has no variables. Add a module with at least one.")
        return variables, [command for token in tokens for command in modules[token][1]]

    def _renamed(
        self, token: Token, variables: list[Variable], commands: list[Command], new_names: dict[str, str]
    ) -> tuple[list[Variable], list[Command]]:
        def new(name: str) -> str:
            return new_names.get(name, name)

        def copy(expression: Expression) -> Expression:
            renamed = expression.with_names(lambda leaf: expressions.name(new(str(leaf.value)), leaf.place))
            return self._written_out(renamed)

        place = place_of(token, self._source)
        copied_variables = [
            Variable(
                new(v.name),
                v.kind,
                v.bounds and (copy(v.bounds[0]), copy(v.bounds[1])),
                copy(v.initial),
                v.description,
                place,
            )
            for v in variables
        ]
        copied_commands = [
            Command(
                str(token),
                new(command.action),
                copy(command.guard),
                copy(command.rate),
                tuple((new(target), copy(value)) for target, value in command.updates),
                command.description,
            )
            for command in commands
        ]
        return copied_variables, copied_commands

    def _measures(self, actions: set[str]) -> dict[str, Measure]:
        labels = {token.strip('"') for token, *_ in self._each("label")}
        measures: dict[str, Measure] = {}
        structures = 0
        for declaration in self._declarations:
            if declaration.data == "label":
                token, condition, end = declaration.children
                name = token.strip('"')
                measure = Measure(
                    (Reward(self._written_out(condition), expressions.number(1)),), True, self._comment(end)
                )
            elif declaration.data == "rewards":
                token, quoted, *items, end = declaration.children
                structures += 1
                name = (quoted or "").strip('"') or f"R{structures}"
                name = f"reward:{name}" if name in labels else name
                rewards = tuple(self._reward(actions, *item.children) for item in items)
                measure = Measure(rewards, False, self._comment(token, end))
            else:
                continue
            if name in measures or not name:
                raise self._error(token, f"the measure {name!r} needs a name of its own. Rename it.")
            measures[name] = measure
        return measures

    def _reward(self, actions: set[str], tag: Any, guard: Expression, amount: Expression, _: Token) -> Reward:
        action = tag and str(tag.children[0] or "")
        if action and action not in actions:
            raise self._error(tag.children[0], str(unknown_name("action", action, sorted(actions - {""}))))
        return Reward(self._written_out(guard), self._written_out(amount), action)

    def _check_names(self, model: RuleModel) -> None:
        values = [constant.value for constant in model.constants.values() if constant.value is not None]
        everything = [*values, *model.expressions()]
        if sum(expression.size for expression in everything) > 10 * limits.EXPRESSION_PARTS:
            raise LimitError(f"{self._source}: the model is too long once its formulas are written out. Shorten them.")
        for part in (part for expression in everything for part in expression.parts()):
            if part.op == "name" and part.value not in self._declared:
                raise part.error(str(unknown_name("name", str(part.value), self._declared)))
