"""Reproduces a paper from end to end: derivation, audit, figures and exported formulas."""

import json
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path

from repairq_sym.derivation.server import ServerDerivation
from repairq_sym.files import write_file
from repairq_sym.papers import audit, catalog
from repairq_sym.papers.claims import Bench, Claim, Figure, settings
from repairq_sym.progress import announce
from repairq_sym.reports import as_html, report
from repairq_sym.reports.canvas import rendered
from repairq_sym.reports.document import Document, Heading, Inline, Link, Paragraph, Table
from repairq_sym.reports.plots import plot
from repairq_sym.studies.export import exported


def printed(name: str) -> tuple[Sequence[Claim], Sequence[Figure]]:
    module = import_module(f"{__package__}.{name.replace('-', '_')}")
    return module.CLAIMS, module.FIGURES


def reproduce(name: str, folder: Path) -> list[audit.Finding]:
    source, bench = catalog.PAPERS[name], Bench(catalog.model(name))
    claims, figures = printed(name)
    announce(f"{name}: deriving")
    document = report.narrative(bench.at())
    document.parts.insert(0, Paragraph([f"The model of {source.authors}, '{source.title}', derived from its rules."]))
    findings = audit.audit(claims, bench)
    audit.add_audit(document, findings)
    _add_figures(document, bench, figures)
    # Exported code computes numbers, so it needs laws.
    laws = "service=exponential repair=exponential" * isinstance(bench.at(), ServerDerivation)
    document.files["formulas.py"] = exported(bench.at(laws), (), "python", "formulas")
    document.files["audit.json"] = json.dumps(audit.as_json(findings), indent=1) + "\n"
    report.write(document, folder / name)
    return findings


def _add_figures(document: Document, bench: Bench, figures: Sequence[Figure]) -> None:
    if figures:
        document.add(Heading("Figures"))
        document.say("These are redrawn from the settings in the paper's text, under the paper's numbers.")
    for figure in figures:
        announce(f"{bench.model.name}: drawing figure {figure.number}")
        values = settings(figure.values)
        drawn = plot(bench.model, figure.measure, values, cases=[settings(case) for case in figure.cases])
        fixed = ", ".join(f"{name} = {value}" for name, value in values.items() if ":" not in value)
        chosen = f" Not in the text, and chosen here: {figure.chosen}." if figure.chosen else ""
        stem = f"figure-{figure.number:02}"
        report.add_picture(document, stem, drawn, f"Figure {figure.number}: {figure.measure} at {fixed}.{chosen}")
        document.files[f"{stem}.png"] = rendered(drawn, "png", 150)


def write_index(results: Mapping[str, Sequence[audit.Finding]], folder: Path) -> None:
    document = Document("Reproduced papers")
    document.say("Each model was derived from its rules, and each result that its paper prints was then held against that.")
    rows: list[list[Inline]] = [
        [Link(name, f"{name}/index.html"), f"{catalog.PAPERS[name].authors}, '{catalog.PAPERS[name].title}'", audit.tally(findings)]
        for name, findings in results.items()
    ]
    document.add(Table(["Model", "Paper", "Verdicts"], rows, [0.18, 0.55, 0.27]))
    write_file(folder / "index.html", as_html.html(document))
