"""Pose files: a table with one pose per round, read as spreadsheets save it."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from channel_emulator.settings import POSE_RULES
from channel_emulator.world.numbers import Cell, read_numbers
from nearfield.units import Real
from protocol.errors import InputError
from protocol.text import read_text

MAX_BYTES = 2**26
HEADER_ROWS = 100
"""The header is looked for in this many rows that are not blank."""

_SEPARATORS = ",;\t| "
_KEYS = {key.replace("_", ""): key for key in POSE_RULES}
_STEMS = {key.rpartition("_")[0].replace("_", ""): key for key in POSE_RULES}
_STEMS |= {"theta": "theta_1_deg", "θ1": "theta_1_deg", "phi": "azimuth_deg", "φ": "azimuth_deg"}
_STEMS |= {"omega": "elevation_deg", "ω": "elevation_deg"}
_UNITS = ("", "m", "cm", "mm", "km", "ft", "meters", "metres", "deg", "degrees", "rad", "radians")
_NEAR_MISSES = {stem + unit: key for stem, key in _STEMS.items() for unit in _UNITS}
_OTHER_COLUMNS = ("thetamdeg",)
"""Close to a key in spelling, but a quantity of its own, which records hold beside the pose."""

Row = tuple[int, list[str]]
"""A row's number as a spreadsheet shows it, and its cells."""


def read_poses(path: Path) -> dict[str, Real]:
    """The file's columns (rounds,), by their keys in [channel.pose] and in those keys' units."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES // 2**20} MiB for a pose file")
    text = read_text(path)
    try:
        return _columns(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _columns(text: str) -> dict[str, Real]:
    if "\0" in text.rstrip("\0"):
        raise InputError("is not a text file; save the sheet as CSV")
    separator, header_row, header = _find_header(text)
    places = _places(header_row, header)
    cells: list[Cell] = []
    for number, row in _rows(text, separator):
        if number <= header_row or row[0].startswith("#") or _same_names(row, header):
            continue
        if any(row[len(header) :]) or (separator == " " and len(row) < len(header)):
            raise InputError(
                f"row {number} has {len(row)} cells, but the header in row {header_row} has "
                f"{len(header)}" + ("; is a comma used in a number?" if separator == "," else "")
            )
        row += [""] * (len(header) - len(row))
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
    reader = csv.reader(io.StringIO(text.rstrip("\0")), delimiter=separator, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, start=1):
            cells = [_trim(cell) for cell in row]
            if any(cells):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None


def _find_header(text: str) -> tuple[str, int, list[str]]:
    """The separator, number and cells of the first row that names the most columns."""
    best_score, best = (0, 0), None
    for separator in _SEPARATORS:
        for number, row in islice(_rows(text[: 2**16], separator), HEADER_ROWS):
            # Split at spaces, a title that mentions a column would pass for a header.
            if separator == " " and not all(re.fullmatch(r"#|\w*", cell) for cell in row):
                continue
            names = [_plain(cell) for cell in row]
            score = len(_KEYS.keys() & names), len(_NEAR_MISSES.keys() & names)
            if score > best_score and (separator != " " or score[0] > 1):
                best_score, best = score, (separator, number, row)
    if best is None:
        raise InputError(f"has no header row that names a column: {', '.join(POSE_RULES)}")
    separator, number, header = best
    if separator == " " and header[0] == "#":  # as numpy.savetxt writes it
        del header[0]
    while not header[-1]:
        header.pop()
    if len(header) == 1:  # nothing is separated, so a comma can only belong to a number
        separator = ";"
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
        for close in difflib.get_close_matches(name, _NEAR_MISSES, n=1, cutoff=0.8):
            if (key := _NEAR_MISSES[close]) not in places:
                raise InputError(
                    f"row {number}, column {cell!r}: is this {key}? Give it that name and unit, "
                    "or another name to have it ignored"
                )
    return places


def _same_names(row: list[str], header: list[str]) -> bool:
    """Whether a row repeats the header, as in two files joined together."""
    return row[0] == header[0] and row[: len(header)] == header


def _trim(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return "".join(c for c in cell if unicodedata.category(c) != "Cf").strip()


def _plain(name: str) -> str:
    """A column's name without case, spaces and punctuation: `Range (m)` is `rangem`."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg")
    return re.sub(r"[\W_]", "", name)
