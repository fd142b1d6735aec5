"""Reads a table of points as spreadsheets and people save it."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

from repairq_sym import limits
from repairq_sym.errors import RepairQError
from repairq_sym.files import read_text
from repairq_sym.modelling import names
from repairq_sym.modelling.ranges import read_fraction, require_few

_DELIMITERS = ",;\t| "
_UNIT = re.compile(r"[(\[].*[)\]]|(?i:(?!n/?a|nan|inf|null|none))(?:1?/)?[^\W\d][^\d]*|-?")
_HEADER_WITHIN = 50  # rows
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in ",."}


def read_table(path: Path, known: Collection[str], worded: Collection[str] = ()) -> dict[str, list[Fraction | str]]:
    """Return the columns whose headers are known names. Those of the `worded` names hold text, such as laws."""
    # A file in a Windows code page does not say which. Only the Greek one can spell the headers differently.
    texts = dict.fromkeys(read_text(path, limits.TABLE_BYTES, page) for page in ("cp1252", "cp1253"))
    try:
        guesses = [(_header(text, mark, known), text, mark) for text in texts for mark in _DELIMITERS]
        (line, header, places), text, delimiter = max(guesses, key=lambda guess: len(guess[0][2]))
        if not places:
            raise RepairQError(f"{path}: no row names a parameter. Add a header row, from: {', '.join(known)}.")
        rows = _rows(text, delimiter)
        body = [
            (rows.line_num, row) for row in islice(rows, limits.POINTS + 10 * _HEADER_WITHIN) if rows.line_num > line
        ]
    except csv.Error as error:
        raise RepairQError(f"{path} is not a table: {error}. Save it as CSV.") from None
    for name in {name for name in places.values() if list(places.values()).count(name) > 1}:
        raise RepairQError(f"{path}:{line}: two columns are called {name}. Keep one.")
    ignored = [repr(cell.strip()[:30]) for place, cell in enumerate(header) if place not in places and cell.strip()]
    if ignored:
        warnings.warn(f"{path}: these columns name no parameter, and are ignored: {', '.join(ignored)}.", stacklevel=2)
    cells: dict[str, list[tuple[str, str]]] = {name: [] for name in places.values()}
    for number, row in body:
        own = [_cleaned(row[place]) if place < len(row) else "" for place in places]
        if not any(own) or row == header or row[0].lstrip().startswith(("# ", "```")):
            continue
        if number == line + 1 and all(map(_UNIT.fullmatch, own)) and not set(worded) & set(cells):
            warnings.warn(f"{path}:{number}: this row is taken for units, and ignored.", stacklevel=2)
            continue
        if any(cell.strip() for cell in row[len(header) :]):
            raise RepairQError(
                f"{path}:{number}: this row has more cells than the header. "
                "If its numbers have decimal commas, separate the columns with semicolons."
            )
        for name, cell in zip(places.values(), own, strict=True):
            cells[name].append((f"{path}:{number}: {name}", cell))
    count = len(next(iter(cells.values())))
    if not count:
        raise RepairQError(f"{path} has a header but no points. Add a row for each point.")
    require_few(count)
    marks = _decimal_marks([cell for name, column in cells.items() if name not in worded for _, cell in column])
    return {
        name: [cell if name in worded else _number(cell, place, marks) for place, cell in column]
        for name, column in cells.items()
    }


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _header(text: str, delimiter: str, known: Collection[str]) -> tuple[int, list[str], dict[int, str]]:
    """Return the row with the most known names: its line, its cells, and the names by column."""
    rows, best = _rows(text[:1_000_000], delimiter), (0, list[str](), dict[int, str]())
    for row in islice(rows, _HEADER_WITHIN):
        places = {place: name for place, cell in enumerate(row) if (name := _column_name(cell, known))}
        if places and len(places) >= len(best[2]) and row != best[1]:  # a title may name a rate too, but comes first
            best = rows.line_num, row, places
    return best


def _column_name(cell: str, known: Collection[str]) -> str | None:
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", _cleaned(cell)[:200]).strip("$# ")  # drop a unit
    alike = [name for name in known if names.plain(name).lower() == names.plain(bare.lower()).lower()]
    return names.find(bare, known) or (alike[0] if len(alike) == 1 else None)


def _cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "")
    return cell.strip().strip("'")


def _decimal_marks(cells: list[str]) -> set[str]:
    """Return the marks that some cell shows to be decimal marks, because they cannot be grouping thousands."""
    marks = set()
    for cell in cells:
        last = max(",.", key=cell.rfind)
        if last in cell and not _GROUPED[last].fullmatch(cell):
            marks.add(last)
    return marks


def _number(cell: str, place: str, marks: set[str]) -> Fraction:
    if not cell:
        raise RepairQError(f"{place} is empty. Fill it in, or remove the row.")
    scale = 100 if cell.endswith("%") else 1
    text = re.sub(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9/]))", "", cell.removesuffix("%").strip())
    last = max(",.", key=text.rfind)
    other = ",."[last == ","]
    if _GROUPED[last].fullmatch(text):
        if text.count(last) > 1 or (last == "," and marks == {"."}):
            text = text.replace(last, "")
        elif other in marks or (last == "," and not marks):
            raise RepairQError(
                f"{place} is {cell!r}, where the {last!r} may mark decimals or thousands. "
                f"Write {cell.replace(last, '')} or {cell}0."
            )
    elif _GROUPED[other].fullmatch(text.rpartition(last)[0]):
        text = text.replace(other, "")
    return read_fraction(text.replace(",", "."), place) / scale
