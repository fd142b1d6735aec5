"""A derivation that a referee can follow."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import sympy

from repairq_sym.derivation import Derivation, derive
from repairq_sym.derivation.chain import ChainDerivation
from repairq_sym.derivation.server import ServerDerivation
from repairq_sym.errors import LimitError, UndefinedError
from repairq_sym.files import write_file
from repairq_sym.formulas import lettering
from repairq_sym.formulas.compact import Compact
from repairq_sym.formulas.formula import Formula
from repairq_sym.formulas.groups import together
from repairq_sym.formulas.naming import EFFORT
from repairq_sym.modelling import names
from repairq_sym.modelling.model import Model
from repairq_sym.progress import announce
from repairq_sym.reports import as_html, as_latex
from repairq_sym.reports.canvas import Canvas, rendered
from repairq_sym.reports.diagram import state_diagram
from repairq_sym.reports.document import Code, Document, Equations, Heading, Inline, Math, Picture, Table
from repairq_sym.studies.crosscheck import crosscheck

_MOST_TERMS = 700
_MOST_STATES = 80
_MOST_ROWS = 60


def report(model: Model | Derivation, folder: str | os.PathLike[str], measures: Sequence[str] = ()) -> list[Path]:
    """Write derivation.tex, index.html, and derivation.pdf where TeX is installed. Return the paths of all files."""
    derivation = model if isinstance(model, Derivation) else derive(model)
    return write(narrative(derivation, [measures] if isinstance(measures, str) else measures), Path(folder))


def write(document: Document, folder: Path) -> list[Path]:
    announce("typesetting")
    source = as_latex.latex(document)
    files = {**document.files, "derivation.tex": source, "index.html": as_html.html(document)}
    if compiled := as_latex.pdf(source, document.files):
        files["derivation.pdf"] = compiled
    for name, content in files.items():
        write_file(folder / name, content)
    return [folder / name for name in files]


def add_picture(document: Document, stem: str, figure: Canvas, caption: str, share: float = 0.62) -> None:
    document.files |= {f"{stem}.{kind}": rendered(figure, kind) for kind in ("pdf", "png")}
    document.add(Picture(stem, caption, share))


def add_compact(document: Document, compact: Compact) -> None:
    document.add(Equations(list(compact.results.items())))
    if clauses := compact._clauses():
        document.say("where")
        document.add(Equations(clauses))


def add_formulas(document: Document, formulas: Sequence[Formula], lead: str = "", effort: int = EFFORT) -> None:
    """Show the formulas that can be read. Describe the others, and put them in files."""
    short, long = [], list[Sequence[Inline]]()
    for formula in formulas:
        announce(f"writing out {formula.name or 'the stability condition'}")
        name = Math(lettering.symbol(formula.name))
        try:
            if formula._display.terms <= _MOST_TERMS:
                short.append(formula)
                continue
            stem, text = (
                re.sub(r"[^A-Za-z0-9]+", "-", formula.name).strip("-")[:40] or "formula",
                formula._text() + "\n",
            )
            file = names.fresh(
                stem, {name.removesuffix(".txt") for name, other in document.files.items() if other != text}
            )
            document.files[f"{file}.txt"] = text
            long.append(
                [name, f" is {formula._display.structure()}. The file ", Code(f"{file}.txt"), " has it in full."]
            )
        except LimitError:
            long.append([name, " is too large to write out. It can be evaluated and compiled all the same."])
    if lead:
        document.say(lead)
    if short:
        add_compact(document, together(short, effort))
    for pieces in long:
        document.say(*pieces)


def narrative(derivation: Derivation, measures: Sequence[str] = ()) -> Document:
    document = Document(f"Derivation for {derivation.model.name}")
    _model(document, derivation)
    _blocks(document, derivation)
    is_queue = isinstance(derivation, ServerDerivation) or _has_tail(derivation)
    if is_queue:
        document.add(Heading("Stability"))
        if not derivation._stability:
            document.say("From every phase the queue can be reset, so it is stable at all rates.")
        else:
            document.say(
                "The queue is stable when, at high levels, its mean drift up is less than its mean drift down:"
            )
            add_formulas(document, [_renamed(derivation.stability, "")])
    if isinstance(derivation, ServerDerivation):
        _idle_phases(document)
    elif is_queue:
        _rate_matrix(document, derivation)
    if isinstance(derivation, ChainDerivation):
        _probabilities(document, derivation)
    document.add(Heading("Measures"))
    formulas = []
    for name in measures or list(derivation.measures)[:_MOST_ROWS]:
        try:
            formulas.append(derivation[name])
        except UndefinedError as error:
            document.say(Math(lettering.symbol(name)), f" has no value: {error}")
    rows: list[list[Inline]] = [
        [Math(lettering.symbol(f.name)), text] for f in formulas if (text := derivation.measures.get(f.name))
    ]
    if rows:
        document.add(Table(["Measure", "Meaning"], rows, [0.25, 0.75]))
    add_formulas(document, formulas, "In the steady state," if is_queue else "In the long run,")
    _checks(document, derivation, [f.name for f in formulas if not f.name.startswith(("transform:", "pgf:"))])
    return document


def _has_tail(derivation: Derivation) -> bool:
    chain = derivation._shown_chain()
    return chain is not None and chain.tail is not None


def _renamed(formula: Formula, name: str) -> Formula:
    return type(formula)(name, formula._result, formula._scope, formula._shape)


def _model(document: Document, derivation: Derivation) -> None:
    model = derivation.model
    document.add(Heading("Model"))
    if model.description:
        document.say(model.description[:3000])
    for heading, rows in model.outline():
        if heading != "Measures":
            shown = [
                [Math(lettering.symbol(left)) if left in model.constants else Code(left[:600]), right[:600]]
                for left, right in rows[:_MOST_ROWS]
            ]
            shown += [[f"and {len(rows) - _MOST_ROWS} more", ""]] * (len(rows) > _MOST_ROWS)
            if any(right for _, right in rows):
                document.add(Table([heading, ""], shown, [0.65, 0.35] if heading == "Rules" else [0.33, 0.67]))
            else:
                document.add(Table([heading], [row[:1] for row in shown], [1]))
    if (diagram := state_diagram(derivation)) is not None:
        width, height = diagram[0].get_size_inches()
        add_picture(document, "states", *diagram, round(min(1, width / 7.5, 1.1 * width / height), 2))
    else:
        document.say("The chain has too many states for a diagram.")


def _blocks(document: Document, derivation: Derivation) -> None:
    document.add(Heading("Generator"))
    chain = derivation._shown_chain()
    if chain is not None and len(chain.states) + len(chain.tail.phases if chain.tail else ()) > _MOST_STATES:
        document.say(f"There are {len(chain.states):,} states outside any repeating blocks, too many to print.")
        return
    blocks = derivation.blocks
    if chain is None:
        document.explain(
            r"A life starts by the vector $\alpha$, moves by $T$ and ends at the rates $t$. Over time spent serving, "
            r"its phase has the generator $Q = T + t\alpha$ and the stationary law $\theta$."
        )
    else:
        if chain.tail is not None:
            document.explain(
                f"The rules prove that the blocks repeat from level {chain.tail.start} on. There $A_2$ leads down, "
                "$A_1$ stays and $A_0$ leads up; below, $B_{i,j}$ leads from level $i$ to level $j$."
                + " They are shown for one large threshold."
                * (not isinstance(derivation, ChainDerivation))
            )
        order = "; ".join(f"({state})" for state in blocks.rows["local" if chain.tail else "Q"])
        document.say(f"The {'phases' if chain.tail else 'states'} are, in order: {order}.")
    letters = {"down": "A_2", "local": "A_1", "up": "A_0"}
    same: dict[object, list[str]] = {}
    for name in sorted(blocks, key=lambda name: name not in letters):
        same.setdefault(blocks[name], []).append(letters.get(name, name))
    entries = [(first, matrix) for matrix, (first, *_) in same.items()]
    entries += [(other, sympy.Symbol(first)) for first, *others in same.values() for other in others]
    document.add(Equations(entries))


def _idle_phases(document: Document) -> None:
    document.add(Heading("Method"))
    document.explain(
        "Let $g$ and $h$ be the Laplace-Stieltjes transforms of the service and repair times, and $g_2$ and $h_2$ "
        r"their second moments. With $w = \lambda (1 - z)$, the arrivals during a service and its repairs have the "
        r"matrix generating function $g(wI - T - h(w) t \alpha)$. Each $z$ inside the unit disc that is an eigenvalue "
        "of this matrix gives one equation for the law $y$ of the life's phase while the server is idle. The mean "
        "queue length follows from the expansion at $z = 1$."
    )


def _rate_matrix(document: Document, derivation: Derivation) -> None:
    document.add(Heading("Rate matrix"))
    document.explain(
        r"In the repeating blocks $\pi_{k+1} = \pi_k R$, where $R$ is the least non-negative solution of "
        "$A_0 + R A_1 + R^2 A_2 = 0$. It is $R = -A_0 (A_1 + A_0 G)^{-1}$, where the eigenvalues of $G$ are the roots "
        r"of $\det(A_2 + z A_1 + z^2 A_0)$ in the closed unit disc."
    )
    add_formulas(document, [derivation.R])


def _probabilities(document: Document, derivation: ChainDerivation) -> None:
    chain = derivation._chain
    document.add(Heading("Boundary" if chain.tail else "Stationary vector"))
    method = "Eliminating one state at a time gives the stationary vector."
    if chain.tail:
        method = "The balance equations below the repeating blocks fix the probabilities there."
    if len(chain.states) > 8:
        document.say(
            f"{method} Its {len(chain.states):,} entries are not printed; each is a measure, such as ",
            Code(_probability(derivation, 0)),
            ".",
        )
        return
    formulas = [
        _renamed(
            derivation[_probability(derivation, index)],
            "pi_" + "_".join(str(int(value)).replace("-", "m") for value in state),
        )
        for index, state in enumerate(chain.states)
    ]
    add_formulas(document, formulas, f"{method} With the indices ({', '.join(chain.dynamics.names)}),")


def _probability(derivation: ChainDerivation, state: int) -> str:
    return f"P({derivation._dynamics.label(derivation._chain.states[state]).replace(',', ' &')})"


def _checks(document: Document, derivation: Derivation, measures: list[str]) -> None:
    document.add(Heading("Checks"))
    has_tail = _has_tail(derivation)
    has_roots = has_tail and isinstance(derivation, ChainDerivation) and derivation.R._has_roots()
    document.explain(
        "Every stationary vector was put back into its balance equations. "
        + "$G$ was put back into its equation, and found non-negative with row sums of at most 1. " * has_tail
        + "Each closed form in roots agrees with the matrix-geometric solution at a point, to 60 digits. " * has_roots
        + "Each short form was multiplied out and found equal to the long one."
    )
    agreement = crosscheck(derivation, measures)
    if agreement.points:
        laws = f" under {agreement.laws}, which make the queue a Markov chain," if agreement.laws else ""
        document.say(
            f"The compiled formulas for {', '.join(agreement.measures)} were compared{laws} with the floating-point "
            f"solver at {agreement.points} point{'s' * (agreement.points > 1)}. "
            f"They agree to {12 if agreement.worst < 1e-12 else 9} digits or more."
        )
