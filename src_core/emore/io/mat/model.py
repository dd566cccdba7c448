"""What the readers of both kinds of MAT file offer."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from emore.data.scan import Readouts

# Of nested structs and cells, no more is read than the authors' `param` could need.
DEEPEST = 2
MOST_ITEMS = 256


@dataclass(frozen=True)
class Variable:
    """What is known of a variable before it is loaded. `shape` is MATLAB's `size`."""

    shape: tuple[int, ...]
    is_numeric: bool
    is_complex: bool


class MatFile(Protocol):
    """Variables by name. The file is opened anew for each."""

    version: str
    variables: dict[str, Variable]

    def value(self, name: str) -> Any:
        """An array indexed as in MATLAB, text, a list for a cell, a dict for a struct, or None."""
        ...

    def samples(self, name: str) -> np.ndarray:
        """A large numeric array as complex64, with MATLAB's axes reversed."""
        ...

    def readouts(self, name: str, shape: tuple[int, int, int]) -> Readouts:
        """`samples` as (readout, coil, sample), read on demand where the format allows."""
        ...
