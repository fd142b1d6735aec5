"""One name, many spellings: lambda, lamda, λ and \\lambda; xi1, xi_1, ξ₁ and \\xi_{1}."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from repairq_sym.errors import RepairQError, unknown_name

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
GREEK = {chr(0x3B1 + place): name for place, name in enumerate(_LOWER.split())}
GREEK |= {letter.upper(): name.title() for letter, name in GREEK.items() if name != "varsigma"}
_VARIANTS = re.compile(r"var(?=epsilon|theta|phi|rho|kappa)")


def plain(name: str) -> str:
    """Return the spelling under which two names are compared."""
    letters = "".join(GREEK.get(letter, letter) for letter in unicodedata.normalize("NFKC", name))
    return re.sub(r"[\s\\_{},]", "", _VARIANTS.sub("", letters)).replace("lamda", "lambda")


def find(name: str, known: Collection[str]) -> str | None:
    if name in known:
        return name
    matches = [candidate for candidate in known if plain(candidate) == plain(name)]
    return matches[0] if len(matches) == 1 else None


def resolve(name: str, known: Collection[str], kind: str) -> str:
    found = find(name, known)
    if found is None:
        raise unknown_name(kind, name, known)
    return found


def by_name(values: Mapping[str, Any], known: Collection[str], needed: Collection[str] = ()) -> dict[str, Any]:
    """Return values under the model's own names. Each must be known and given once, and none that is needed missing."""
    given: dict[str, Any] = {}
    for spelling, value in values.items():
        name = resolve(str(spelling), known, "parameter")
        if name in given:
            raise RepairQError(f"{name!r} is given twice. Give it once.")
        given[name] = value
    missing = [name for name in known if name in needed and name not in given]
    if missing:
        raise RepairQError(f"no value for {', '.join(missing)}. Give one, as in {missing[0]}=1.")
    return given


def python_name(name: str) -> str:
    """Return the name of a parameter's symbol and keyword. As in SymPy, lambda becomes lamda."""
    return "lamda" if name == "lambda" else name


def fresh(name: str, taken: Collection[str]) -> str:
    """Return the name, or a numbered one like it, that differs from all those taken in any spelling."""
    spellings = {plain(other) for other in taken}
    candidate, count = name, 1
    while plain(candidate) in spellings:
        candidate, count = f"{name}{count}", count + 1
    return candidate
