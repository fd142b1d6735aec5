from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import repairq_sym as rq
from repairq_sym.algebra import precise, program
from repairq_sym.chains.programs import to_program
from repairq_sym.modelling.notation import read_formula
from tests.support import derived

VALUES = {"lambda": 2, "mu": 3, "xi1": 5, "xi2": 7, "beta": 11, "N": 13, "E": 17}


def value(text):
    node = to_program(read_formula(text, VALUES, "text"), lambda name: program.number(VALUES[name]))
    return precise.evaluate([node], {}, 20)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lambda*mu**2 - xi_1^2", -7),
        ("2λμ + ξ₁ξ₂", 47),
        ("λ²(μ − 1)·β", 88),
        ("lamda mu xi1xi2", 210),
        ("-mu^2 + 2^-1", Fraction(-17, 2)),
        ("2^3^2", 512),
        ("N E + beta", 232),
        (r"\frac{\lambda}{\mu+\xi_{2}} \left[ 1 + \dfrac12 \right]", Fraction(3, 10)),
        (r"\xi_1^2\mu + \xi^2_2", 124),
        (r"\bigl\{ \lambda \\ &\quad + \mu \bigr\}^{-1} \times 10", 2),
        (r"\sqrt{\xi_2 + \lambda} \cdot \frac\lambda\mu", 2),
        (r"\lambda\,\mathrm{N}", 26),
        ("1.5e1 µ", 45),
    ],
)
def test_plain_text_and_latex(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lambda/mu xi1", "two ways"),
        ("1/2mu", "two ways"),
        ("(lambda", "ends too soon"),
        ("[lambda)", r"1:8: did not expect '\)'"),
        ("lambada", "Did you mean 'lambda'"),
        ("0,5", "decimals with a point"),
        ("__import__('os')", "cannot read"),
        ("9^9^9^9", "exponent"),
        ("((9^900)^900)^900", "exponent"),
        ("(" * 1000 + "1" + ")" * 1000, "nested"),
        ("1/(mu - 3)", "divides by zero"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(rq.RepairQError, match=message):
        value(text)


_PIECES = [
    *"()[]{}+-*/^_=<>,&.\n ",
    "A",
    "Wf",
    "mu",
    "λ",
    "alpha",
    "0",
    "2",
    "1.5",
    r"\frac",
    r"\sqrt",
    r"\left",
    "\\\\",
    "exp",
    "log",
    "x",
    "P",
    "E",
]


@given(
    st.lists(st.sampled_from(_PIECES), max_size=9).map("".join) | st.text(max_size=12),
    st.sampled_from(["", "A = ", "A = x, x = ", "mu < "]),
)
@settings(max_examples=600)
def test_any_claim_gives_a_verdict_or_a_clear_error(text, start):
    try:
        verdict = rq.check(derived("standby"), start + text)
    except rq.RepairQError as error:
        assert "fault in repairq-sym" not in str(error)
    else:
        assert verdict.verdict in ("proved", "differs")
