"""What Lyu, Yan, Kong and Jiang print. P_ij is the probability of i working machines and j working servers."""

from repairq_sym.papers.claims import Claim, Figure, Illegible, Matrices, Number, Ordering, Printed, steps
from repairq_sym.studies.vocabulary import Vocabulary

_STATES = {f"P{i}{j}": f"P(working={i} & up={j})" for i in (0, 1) for j in (0, 1, 2)}


def _probabilities(words: Vocabulary) -> None:
    words.update(_STATES)


_PHI = (
    "Phi = 2 xi1^3 (eta lambda + (eta + lambda) mu + lambda xi2)"
    " + (eta + lambda) (eta^2 (lambda + mu) (eta + lambda + mu) + (eta + lambda) xi2 (eta (lambda + mu) + lambda xi2))"
    " + xi1^2 (4 eta^2 (lambda + mu) + lambda mu (lambda + 2 mu) + eta (3 lambda + mu) (lambda + 2 mu)"
    " + xi2 (4 eta lambda + 3 lambda^2 + 2 eta mu + 4 lambda mu + 2 lambda xi2))"
    " + xi1 (eta (lambda + mu) (3 eta^2 + 5 eta lambda + lambda^2 + 2 (eta + lambda) mu)"
    " + xi2 (5 eta lambda (lambda + mu) + eta^2 (3 lambda + 2 mu) + lambda^2 (lambda + 3 mu)"
    " + lambda (2 eta + 3 lambda) xi2))"
)
_SQUARE = "((eta + lambda)^2 + xi1 (2 eta + 3 lambda + 2 xi1))"
_WORKING = "(xi1 (2 eta + lambda + 2 mu + 2 xi1) + (lambda + 2 xi1) xi2)"
_NUMERATORS = {
    "P00": "lambda (mu xi1^2 (2 eta + lambda + 2 mu + 2 xi1) + xi1 ((eta + lambda)^2 + (2 eta + 3 lambda) mu"
    f" + xi1 (2 eta + 3 lambda + 4 mu + 2 xi1)) xi2 + {_SQUARE} xi2^2)",
    "P01": "eta lambda (xi1 ((eta + lambda) (eta + lambda + 2 mu) + xi1 (2 eta + 3 lambda + 2 mu + 2 xi1))"
    f" + {_SQUARE} xi2)",
    "P02": "eta^2 lambda ((eta + lambda) (eta + lambda + mu) + xi1 (2 eta + 3 lambda + 2 xi1))",
    "P10": f"eta mu xi1 {_WORKING}",
    "P11": f"eta (eta + lambda) mu {_WORKING}",
    "P12": "eta^2 mu ((eta + 2 lambda) xi1 + (eta + lambda) (eta + lambda + mu + xi2))",
}
_AM = (
    "eta mu (eta (eta + lambda) (eta + lambda + mu) + xi1 (3 eta^2 + 5 eta lambda + lambda^2 + 2 (eta + lambda) mu"
    f" + xi1 (4 eta + 3 lambda + 2 mu + 2 xi1)) + {_SQUARE} xi2)"
)
_AS = (
    "eta (2 lambda xi1^3 + xi1^2 (4 eta lambda + 3 lambda^2 + 2 eta mu + 4 lambda mu + 2 lambda xi2)"
    " + (eta + lambda) (lambda + mu) (eta (eta + lambda + mu) + (eta + lambda) xi2)"
    " + xi1 ((lambda + mu) (3 eta^2 + 5 eta lambda + lambda^2 + 2 (eta + lambda) mu)"
    " + (lambda (2 eta + 3 lambda) + 2 (eta + lambda) mu) xi2))"
)
_RB = (
    "eta^2 ((eta + lambda) (lambda + mu) (eta + lambda + mu)"
    " + xi1 (eta (2 lambda + mu) + lambda (3 lambda + 2 mu) + 2 lambda xi1) + (eta + lambda) mu xi2)"
)
# Each line of Eq. 1, as its coefficients of P00, P01, P02, P10, P11 and P12.
_FORWARD = [
    ("-eta, xi2, 0, lambda, 0, 0", ""),
    ("eta, -(mu + xi2 - eta), xi1 + xi2, 0, lambda, 0", "The sign of eta is wrong."),
    ("0, xi2, -(eta + xi1 + xi2), 0, 0, lambda", "It has xi2 for eta, and eta for mu."),
    ("0, 0, 0, -(eta + lambda), xi1, 0", ""),
    ("0, mu, 0, eta, -(eta + lambda + xi1), 2 xi1", ""),
    ("0, 0, mu - (lambda + 2 xi1), 0, eta, 0", "It has P02 for P12."),
]
_BALANCE = [
    "-eta P00 + xi2 P01 + lambda P10 = 0",
    "eta P00 - (mu + xi2 - eta) P01 + (xi1 + xi2) P02 + lambda P11 = 0",
    "eta P01 - (mu + xi1 + xi2) P02 + lambda P12 = 0",
    "-(eta + lambda) P10 + xi1 P11 = 0",
    "mu P01 + eta P10 - (eta + lambda + xi1) P11 + 2 xi1 P12 = 0",
    "mu P02 + eta P11 - (lambda + 2 xi1) P12 = 0",
    "P00 + P01 + P02 + P10 + P11 + P12 = 1",
]
_PERFECT = {"P00": "0", "P01": "0", "P02": "lambda/(lambda + mu)", "P10": "0", "P11": "0", "P12": "mu/(lambda + mu)"}
_PERFECT |= {"AM": "mu/(lambda + mu)", "AS": "1", "RB": "0", "BFM": "lambda mu/(lambda + mu)"}
_EXAMPLE = {"P00": "0.0902", "P01": "0.1507", "P02": "0.2132", "P10": "0.0297", "P11": "0.1782", "P12": "0.3380"}
_EXAMPLE |= {"AM": "0.5459", "AS": "0.8801", "RB": "0.4488", "BFM": "0.5459", "FFS": "0.8976"}
_EXAMPLE_NOTES = {
    "P11": "It is rounded twice, by way of 0.17815, so one unit in the last place is allowed.",
    "BFM": "The copy has lost the decimal point.",
}

# Each figure: its measure, its fixed rates, and its two axes with the way that the measure is said to go.
_SURFACES = [
    ("AM", "xi1=0.1 xi2=0.2 eta=0.8", {"lambda": "falls", "mu": "rises"}),
    ("AS", "xi1=0.1 xi2=0.2 eta=0.8", {"lambda": "falls", "mu": "rises"}),
    ("AM", "lambda=0.3 mu=0.5 eta=1.2", {"xi1": "falls", "xi2": "falls"}),
    ("AS", "lambda=0.3 mu=0.5 eta=1.2", {"xi1": "falls", "xi2": "falls"}),
    ("AM", "lambda=0.1 xi1=0.1 xi2=0.2", {"mu": "rises", "eta": "rises"}),
    ("AS", "lambda=0.1 xi1=0.1 xi2=1", {"mu": "rises", "eta": "rises"}),
    ("AM", "xi1=0.1 xi2=0.2 mu=1", {"eta": "rises", "lambda": "falls"}),
    ("AS", "xi1=0.1 xi2=1 mu=1", {"eta": "rises", "lambda": "falls"}),
    ("AM", "xi1=0.1 lambda=0.1 mu=0.2", {"eta": "rises", "xi2": "falls"}),
    ("AS", "xi1=0.1 lambda=0.1 mu=0.2", {"eta": "rises", "xi2": "falls"}),
]

CLAIMS: list[Claim] = [
    Matrices(
        "Section II, Q",
        "Q",
        lambda chain: chain.blocks["Q"],
        "-eta, eta, 0, 0, 0, 0; xi2, -xi2 - eta - mu, eta, 0, mu, 0; 0, xi1 + xi2, -xi1 - xi2 - mu, 0, 0, mu; "
        "lambda, 0, 0, -eta - lambda, eta, 0; 0, lambda, 0, xi1, -xi1 - eta - lambda, eta; "
        "0, 0, lambda, 0, 2 xi1, -2 xi1 - lambda",
    ),
    *(
        Matrices(
            f"Eq. 1, line {line + 1}",
            "c",
            lambda chain, line=line: chain.blocks["Q"].col(line).T,  # type: ignore[misc]
            row,
            note=f"The row c holds the line's coefficients of P00 to P12. {fault}".strip(),
            recorded="differs" * bool(fault),
        )
        for line, (row, fault) in enumerate(_FORWARD)
    ),
    *(
        Printed(
            f"Eq. 2, line {line}",
            text,
            _probabilities,
            recorded="differs" * (line == 2),
            note="The sign of eta is wrong." * (line == 2),
        )
        for line, text in enumerate(_BALANCE, start=1)
    ),
    Printed("Section III.A, Phi", f"{_NUMERATORS['P02']}/P02 = Phi, {_PHI}", _probabilities),
    *(
        Printed(f"Section III.A, {name}", f"{name} = {top}/Phi, {_PHI}", _probabilities)
        for name, top in _NUMERATORS.items()
    ),
    Printed("Section III.B, AM", f"AM = {_AM}/Phi, {_PHI}"),
    Printed("Section III.B, AS", f"AS = {_AS}/Phi, {_PHI}"),
    Printed("Section III.B, RB", f"RB = 1 - {_RB}/Phi, {_PHI}", note="A run of repeated terms in the copy is dropped."),
    Printed("Section III.B, BFM", f"BFM = lambda {_AM}/Phi, {_PHI}"),
    Illegible("Section III.B, FFS", "The formula for FFS is missing from the copy", lambda chain: chain["FFS"]),
    Printed("Section IV, definition of FFS", "FFS = xi2 P01 + (xi1 + xi2) P02 + xi1 P11 + 2 xi1 P12", _probabilities),
    *(
        Printed(f"Section IV, {name} {case}", f"{name} = {value}", _probabilities, limit)
        for case, limit in (("as eta grows", "eta=oo"), ("with no failures", "xi1=0 xi2=0"))
        for name, value in _PERFECT.items()
    ),
    Printed("Section IV, FFS with no failures", "FFS = 0", limit="xi1=0 xi2=0"),
    Printed(
        "Section IV, FFS as eta grows",
        "FFS = 0",
        limit="eta=oo",
        recorded="differs",
        note="Servers that are repaired at once still fail, so this holds only in the case with no failures.",
    ),
    *(
        Number(
            f"Section V.A, {name}",
            name,
            printed,
            _STATES.get(name, ""),
            units=1 if name == "P11" else 0.5,
            values="lambda=1 mu=1.5 xi1=0.5 xi2=1 eta=2",
            note=_EXAMPLE_NOTES.get(name, ""),
        )
        for name, printed in _EXAMPLE.items()
    ),
    *(
        Printed(f"Section V.B, {name} at {limit}", f"{name} = {value}", limit=limit)
        for name, value, limit in [("AM", 1, "lambda=0"), ("AM", 0, "mu=0"), ("AM", 0, "eta=0"), ("AS", 0, "eta=0")]
    ),
    *(
        Ordering(
            f"Section V.B, Fig. {number}, {name}",
            f"{measure} {trend} with {name}",
            measure,
            steps(name, "0.2:0.6:2", trend == "falls"),
            values=f"{fixed} {next(other for other in axes if other != name)}=0.2:0.6:2",
        )
        for number, (measure, fixed, axes) in enumerate(_SURFACES, start=1)
        for name, trend in axes.items()
    ),
]

FIGURES = [
    Figure(number, measure, " ".join([fixed, *(f"{name}=0.02:0.06:2" for name in axes)]), chosen="both ranges")
    for number, (measure, fixed, axes) in enumerate(_SURFACES, start=1)
]
