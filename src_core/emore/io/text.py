"""Text files as people and their programs save them."""

import codecs
import unicodedata
from pathlib import Path

from emore.io.source import open_bytes
from emore.utils.errors import InputError

_MOST_BYTES = 256 * 2**20
# UTF-32 first: its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": "", "\x1a": ""})


def read_lines(path: Path) -> list[str]:
    """The file's lines, whatever its encoding and line ends.

    The values in our text files are ASCII, so mistaking a legacy code page can only garble
    comments and headings.
    """
    with open_bytes(path) as file:
        content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError(
                "this file is too large for a text file. Check that it is the right one."
            )
        try:
            text = content.decode(_encoding(content))
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
        if "\0" in text:
            raise InputError("this is not a text file. From a spreadsheet, save it as CSV.")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN).splitlines()


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) > 0:
            return encoding
    return "utf-8"
