"""Pose files: a table with one pose per round, read as spreadsheets save it."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from channel_emulator.settings import POSE_RULES
from channel_emulator.world.files.cells import Cell, read_numbers
from nearfield.units import Real
from protocol.errors import InputError
from protocol.text import read_text

MAX_BYTES = 2**26
HEADER_ROWS = 100
"""The header is looked for in this many rows that are not blank."""

_END = "\ufeff"
"""`read_text` leaves none of these."""
_SEPARATORS = ",;\t| "
_KEYS = {key.replace("_", ""): key for key in POSE_RULES}
_UNITS = ("", "m", "cm", "mm", "km", "ft", "meters", "metres", "deg", "degrees", "rad", "radians")
_SYNONYMS = {
    "range_m": ("range", "r", "distance"),
    "theta_1_deg": ("theta1", "theta", "θ1", "θ"),
    "azimuth_deg": ("azimuth", "az", "phi", "φ"),
    "elevation_deg": ("elevation", "el", "omega", "ω"),
}
_NEAR_MISSES = {
    word + unit: key for key, words in _SYNONYMS.items() for word in words for unit in _UNITS
}
_LONG_NAMES = [words[0] + unit for words in _SYNONYMS.values() for unit in _UNITS]
"""Only these are matched loosely: too much is one letter away from `r` or `el`."""
_COMMENT = re.compile(r"#($|[\s\d+.a-z-])")
"""Leaves out #N/A, #REF! and ####, which stand where a spreadsheet lost a value."""
_OTHER_COLUMNS = ("thetamdeg",)
"""Close to a key in spelling, but a quantity of its own, which records hold beside the pose."""

Row = tuple[int, list[str]]
"""A row's number as a spreadsheet shows it, and its cells."""


def read_poses(path: Path) -> dict[str, Real]:
    """The file's columns (rounds,), by their keys in [channel.pose] and in those keys' units."""
    with suppress(OSError):  # read_text names the cause
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES // 2**20} MiB for poses")
    text = read_text(path).rstrip("\0")
    try:
        return _columns(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _columns(text: str) -> dict[str, Real]:
    if "\0" in text:
        raise InputError("is not a text file; save the sheet as CSV")
    separator, header_row, header = _find_header(text)
    places = _places(header_row, header)
    cells: list[Cell] = []
    for number, row in _rows(text, separator):
        if number <= header_row or _COMMENT.match(row[0]) or _same_names(row, header):
            continue
        if any(row[len(header) :]) or (separator == " " and len(row) < len(header)):
            raise InputError(
                f"row {number} has {len(row)} cells, but the header in row {header_row} has "
                f"{len(header)}" + ("; is a comma used in a number?" if separator == "," else "")
            )
        row += [""] * (len(header) - len(row))
        if cells or not _only_units(row, places):
            cells += (Cell(number, key, row[place]) for key, place in places.items())
    if not cells:
        raise InputError(f"has no poses below the header in row {header_row}")
    values = read_numbers(cells, separator)
    for cell, value in zip(cells, values, strict=True):
        if not POSE_RULES[cell.column].holds(value):
            raise cell.error(f"must be {POSE_RULES[cell.column].wording}")
    return dict(zip(places, np.array(values).reshape(-1, len(places)).T, strict=True))


def _rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not blank, with their cells trimmed."""
    # The reader takes an open quotation to the end of the text, which then holds this last line.
    lines = io.StringIO(f"{text}\n{_END}")
    number = 0
    try:
        for number, row in enumerate(
            csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
        ):
            if row == [_END]:
                return
            cells = [_trim(cell) for cell in row]
            if any(cells) and not row[-1].endswith(_END):
                yield number, cells
    except csv.Error:  # a cell of over 128 KiB
        number += 1
    raise InputError(f"row {number}: a quotation mark is left open")


def _first_rows(text: str, separator: str) -> Iterator[Row]:
    """Where the header may be. A separator that is only being tried may misread quotations."""
    with suppress(InputError):
        yield from islice(_rows(text[: 2**16], separator), HEADER_ROWS)


def _find_header(text: str) -> tuple[str, int, list[str]]:
    """The separator, number and cells of the first row that names the most columns."""
    best_score, best = (0, 0), None
    for separator in _SEPARATORS:
        for number, row in _first_rows(text, separator):
            # Split at spaces, a title that mentions a column would pass for a header.
            if separator == " " and not all(re.fullmatch(r"#|\w*", cell) for cell in row):
                continue
            names = [_plain(cell) for cell in row]
            score = len(_KEYS.keys() & names), len(_NEAR_MISSES.keys() & names)
            if separator == " " and score[0] < 2:
                continue
            if score > best_score:
                best_score, best = score, (separator, number, row)
    if best is None:
        raise InputError(f"has no header row that names a column: {', '.join(POSE_RULES)}")
    separator, number, header = best
    if separator == " " and header[0] == "#":  # as numpy.savetxt writes it
        del header[0]
    if len(header) == 1:  # nothing is separated, so a comma can only belong to a number
        separator = "\t"
    while not header[-1]:
        header.pop()
    return separator, number, header


def _places(number: int, header: list[str]) -> dict[str, int]:
    """Where each pose column is. A column that seems meant as a missing one is an error."""
    places: dict[str, int] = {}
    names = [_plain(cell) for cell in header]
    for place, name in enumerate(names):
        if name in _KEYS and places.setdefault(_KEYS[name], place) != place:
            raise InputError(f"row {number} names the column {_KEYS[name]} twice")
    for cell, name in zip(header, names, strict=True):
        if name in _KEYS or name in _OTHER_COLUMNS:
            continue
        for close in difflib.get_close_matches(name, _LONG_NAMES, n=1, cutoff=0.8) or [name]:
            if (key := _NEAR_MISSES.get(close)) and key not in places:
                raise InputError(
                    f"row {number}, column {cell!r}: is this {key}? Give it that name and unit, "
                    "or another name to have it ignored"
                )
    return places


def _same_names(row: list[str], header: list[str]) -> bool:
    """Whether a row repeats the header, as in two files joined together."""
    return row[0] == header[0] and row[: len(header)] == header


def _only_units(row: list[str], places: dict[str, int]) -> bool:
    """Whether a row repeats the units of some pose columns, and says nothing of the others."""
    said = {key: word for key, place in places.items() if (word := _plain(row[place]))}
    return bool(said) and all(
        word in (("m",) if key.endswith("_m") else ("deg", "degrees")) for key, word in said.items()
    )


def _trim(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return "".join(c for c in cell if unicodedata.category(c) != "Cf").strip()


def _plain(name: str) -> str:
    """A column's name without case, spaces and punctuation: `Range (m)` is `rangem`."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg")
    return re.sub(r"[\W_]", "", name)
