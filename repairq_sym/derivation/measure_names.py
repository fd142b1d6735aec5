"""Reads the name of a measure of a chain: one of the model's, or one made from it or from an expression."""

import re

from repairq_sym.errors import RepairQError, unknown_name
from repairq_sym.modelling import expressions, names
from repairq_sym.modelling.model import Measure, Reward, RuleModel
from repairq_sym.modelling.prism import read_expression

PREFIXES = ("mttf", "reliability", "transform", "var", "pgf")


def split(name: str, model: RuleModel) -> tuple[str, str]:
    """Return a name's prefix, or "", and the rest."""
    prefix, colon, rest = name.partition(":")
    return (prefix, rest) if colon and prefix in PREFIXES and name not in model.measures else ("", name)


def definition(name: str, model: RuleModel, known: list[str]) -> Measure:
    """Return a measure of the model, "not:X", "P(condition)" or "E(expression)". `known` is offered on a miss."""
    found = names.find(name, model.measures)
    if found is not None:
        return model.measures[found]
    if name.startswith("not:"):
        negations = len(re.match("(?:not:)*", name)[0]) // 4  # type: ignore[index]
        (reward,) = label(name[4 * negations :], model, known).rewards
        return Measure(
            (Reward(expressions.apply("!", reward.guard) if negations % 2 else reward.guard, reward.amount),), True
        )
    written = re.fullmatch(r"([PE])\((.*)\)", name, re.DOTALL)
    if written is None:
        raise unknown_name("measure", name, known)
    body = read_expression(written[2], f"the measure {name[:60]}", model)
    is_label = written[1] == "P"
    return Measure((Reward(body, expressions.number(1)) if is_label else Reward(expressions.TRUE, body),), is_label)


def label(name: str, model: RuleModel, known: list[str]) -> Measure:
    measure = definition(name, model, known)
    if not measure.is_label:
        raise RepairQError(f"{name!r} is a reward, and this needs a label. Give one, or a condition such as P(n>0).")
    return measure


def amount(name: str, model: RuleModel, known: list[str]) -> Measure:
    """Return a measure that is a function of the state, and so has a distribution."""
    measure = definition(name, model, known)
    if any(reward.action is not None for reward in measure.rewards):
        raise RepairQError(
            f"{name!r} counts actions, so it has no distribution over the states. Choose a state reward."
        )
    return measure
