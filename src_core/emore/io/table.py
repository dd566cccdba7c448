"""Tables of numbers, as typed by people or saved by spreadsheets."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emore.errors import InputError, about
from emore.io.text import read_lines

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_NUMERIC_LINE = re.compile(r"[\s\"',;|]*[+-]?[.,]?\d[\d\s\"'.,;|eE+-]*")
_SPACE_GROUPED = re.compile(r"(?<![\d.,])\d{1,3} \d{3}(?!\d)")
_SECONDS_PER_UNIT = (
    (r"[uµμ]s|microsec\w*", 1e-6),
    (r"ms|msecs?|millisec\w*", 1e-3),
    (r"min|mins|minutes?", 60.0),
)


@dataclass(frozen=True, eq=False)
class Table:
    """float64 (row, column) values, and lower-case headings that are empty where there are none."""

    values: np.ndarray
    headings: tuple[str, ...]

    def find(self, pattern: str) -> int | None:
        """The only column whose heading matches."""
        found = [index for index, text in enumerate(self.headings) if re.search(pattern, text)]
        return found[0] if len(found) == 1 else None

    def seconds(self, column: int) -> np.ndarray:
        """A column of times, converted from the unit that its heading names."""
        words = re.findall(r"[^\W\d_]+", self.headings[column])
        for pattern, factor in _SECONDS_PER_UNIT:
            if any(re.fullmatch(pattern, word) for word in words):
                return self.values[:, column] * factor
        return self.values[:, column]


def read_table(path: Path, columns: int) -> Table:
    """The numbers below any title and heading, of which `columns` are expected in a row.

    The expectation settles what commas mean in a file without headings.
    """
    with about(path):
        lines = [
            (number, line.strip(" "))
            for number, line in enumerate(read_lines(path), start=1)
            if line.strip(" \t,;|\"'")
        ]
        first = next(
            (i for i, (_, line) in enumerate(lines) if _NUMERIC_LINE.fullmatch(line)), None
        )
        if first is None:
            raise InputError(f"there are no rows of numbers. Give {columns} number(s) per row.")
        heading = lines[first - 1][1].lstrip("# ") if first else ""
        body = [(number, line) for number, line in lines[first:] if not line.startswith("#")]
        separator = _separator([line for _, line in body], heading, columns)
        rows = [(number, _cells(line, separator)) for number, line in body]
        headings = _cells(heading.lower(), separator)
        values = _numbers(rows)
        if values.shape[1] < columns:
            raise InputError(f"rows have {values.shape[1]} number(s), but {columns} are needed.")
        named = len(headings) == values.shape[1]
        return Table(values, tuple(headings) if named else ("",) * values.shape[1])


def _separator(lines: list[str], heading: str, columns: int) -> str:
    sample = lines[:200] + lines[-200:]
    for separator in ("\t", ";", "|"):
        if all(separator in line for line in sample[:3]):
            return separator
    if all(re.search(r"\d\s+[+-]?[.,]?\d", line) for line in sample) and not any(
        _SPACE_GROUPED.search(line) and "," in line for line in sample
    ):
        return " "
    one_number = all(_NUMBER.fullmatch(line.strip("\"'")) for line in sample)
    return ";" if columns == 1 and one_number and "," not in heading.strip(",") else ","


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = line.split()
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    # Spreadsheets pad rows with empty cells on either side.
    return "\0".join(cell.strip(" \t\"'") for cell in cells).strip("\0").split("\0")


def _numbers(rows: list[tuple[int, list[str]]]) -> np.ndarray:
    width = len(rows[0][1])
    points = any("." in cell for _, cells in rows for cell in cells)
    values = np.empty((len(rows), width))
    for index, (number, cells) in enumerate(rows):
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} value(s), but line {rows[0][0]} has {width}. "
                "Fill or remove it; with decimal commas, separate values by semicolons."
            )
        for column, cell in enumerate(cells):
            if not _NUMBER.fullmatch(cell) or (points and "," in cell):
                raise InputError(
                    f"line {number}: {cell[:40]!r} is not a plain number. Write numbers without "
                    "units or thousands separators, all with the same decimal sign."
                )
            values[index, column] = float(cell.replace(",", "."))
    if not np.isfinite(values).all():
        raise InputError("a number is too large. Check the exponents.")
    return values
