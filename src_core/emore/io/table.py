"""Tables of numbers, as typed by people or saved by spreadsheets."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emore.io.text import read_lines
from emore.utils.errors import InputError, about

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_HAS_NUMBER = re.compile(
    rf"(^|[,;|\t])[ \"']*{_NUMBER.pattern}[ \"']*($|[,;|\t])"
    rf"|^({_NUMBER.pattern} +)+{_NUMBER.pattern}$"
)
_SPOILT = re.compile(r"(?i)[\"+-]*(nan|inf\w*|n/?a|null|#\w[\w/]*[!?]?|\S* ?\S*\d[.,]\d\S*)\"?")
# But not a spreadsheet's error, such as #N/A, which stands for a number.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*([!?]|/A)($|[,;|\s]))")
_SPACE_GROUPED = re.compile(r"(?<![\d.,])\d{1,3} \d{3}(?!\d)")
_SECONDS_PER_UNIT = (
    (r"[uµμ]s|microsec\w*", 1e-6),
    (r"ms|msecs?|millisec\w*", 1e-3),
    (r"min|mins|minutes?", 60.0),
)


@dataclass(frozen=True, eq=False)
class Table:
    """float64 (row, column) values, and lower-case headings that are empty where there are none.

    Attributes:
        blank_lines: The numbers of the empty lines between the first row and the last.
    """

    values: np.ndarray
    headings: tuple[str, ...]
    blank_lines: tuple[int, ...] = ()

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
        first = _first_row([line for _, line in lines])
        if first is None:
            raise InputError(
                f"there are no rows of plain numbers. Give {columns} per row, without units."
            )
        heading = lines[first - 1][1].lstrip("# ") if first else ""
        body = [(number, line) for number, line in lines[first:] if not _COMMENT.match(line)]
        separator = _separator([line for _, line in body], heading, columns)
        rows = [(number, _cells(line, separator)) for number, line in body]
        headings = _cells(heading.lower(), separator)
        if len(headings) < len(rows[0][1]) or (
            separator == " " and len(headings) > len(rows[0][1])
        ):
            headings = [""] * len(rows[0][1])
        numeric = _numeric_columns(rows, len(headings))
        if len(numeric) < columns:
            raise InputError(f"rows have {len(numeric)} number(s), but {columns} are needed.")
        blank = set(range(rows[0][0], rows[-1][0])) - {number for number, _ in lines}
        named = tuple(headings[column] for column in numeric)
        return Table(_numbers(rows, numeric), named, tuple(sorted(blank)))


def _first_row(lines: list[str]) -> int | None:
    """Where the numbers start. A spoilt first row must not pass for the heading."""
    rows = [bool(_HAS_NUMBER.search(line)) and not _COMMENT.match(line) for line in lines]
    first = next((index for index in range(len(lines)) if all(rows[index : index + 2])), None)
    while (
        first is not None and first > 1 and (rows[first - 1] or _SPOILT.fullmatch(lines[first - 1]))
    ):
        first -= 1
    return first


def _numeric_columns(rows: list[tuple[int, list[str]]], headed: int) -> list[int]:
    """Columns without any number, such as remarks, are passed over."""
    for number, cells in rows:
        if len(cells) > headed:
            raise InputError(
                f"line {number} has {len(cells)} values, but {headed} are expected. Correct it; "
                "with decimal commas, separate values by semicolons."
            )
        cells += [""] * (headed - len(cells))
    return [i for i in range(headed) if any(_NUMBER.fullmatch(cells[i]) for _, cells in rows)]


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


def _numbers(rows: list[tuple[int, list[str]]], columns: list[int]) -> np.ndarray:
    points = any("." in cells[column] for _, cells in rows for column in columns)
    values = np.empty((len(rows), len(columns)))
    for index, (number, cells) in enumerate(rows):
        for place, cell in enumerate(cells[column] for column in columns):
            if not _NUMBER.fullmatch(cell) or (points and "," in cell):
                raise InputError(
                    f"line {number}: {cell[:40]!r} is not a plain number. Write numbers without "
                    "units or thousands separators, all with the same decimal sign."
                )
            values[index, place] = float(cell.replace(",", "."))
    if not np.isfinite(values).all():
        raise InputError("a number is too large. Check the exponents.")
    return values
