"""One line of History: a run, a kept state of a run, or a result that was opened."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from emore import Params, Result, Ventricle, read_result
from emore.data.method_table import reweighting_first
from emore_napari.view.view import Mark, saved_view

# Saved among a result's warnings, so that the file says so too.
UNFINISHED = "This reconstruction was stopped before it had finished."
# The buttons decide these for each run, so the fields never hold them.
PLAIN_RUN = {"preview": False, "auto_tune": False}
_serials = itertools.count(1)


@dataclass(eq=False)
class Entry:
    """The images of one reconstruction, with the contours that were found in them.

    Attributes:
        name: Never from a file, so it is safe in pictures.
        file_name: Of the result, if it was opened and has not been renamed.
        note: For a state that was kept on retuning: the change that it came before.
        result: In memory; `None` before the run first rests, and once moved to `stored`.
        outline: The newest result without images, while the entry is in memory.
        magnitudes: While its run lives: the newest image of each method, as float32
            (respiratory, cardiac, x, y, z).
        revision: Counts the changes to its images.
        params: The run's.
        in_force: By method, the parameters that its image has, which may be its own.
        scores: The held-out misfit of each method that has one.
        methods: Those that it has an image of.
        running: Whether its images are changing just now.
        unfinished: Whether `result` is of a run that had not reached its end.
        awaited: Whether more of its images are about to come on screen.
        motion: (n, 2) seconds of known and user-marked motion.
        ventricles: Its contours, by method.
        view: What it was last saved with.
        path: The user's file that holds exactly this; `None` while there are unsaved changes.
        saved_marks: The landmarks and measurements in that file.
        stored: The temporary file that holds it while it is out of memory.
    """

    name: str
    file_name: str = ""
    note: str = ""
    result: Result | None = None
    outline: Result | None = None
    magnitudes: Mapping[str, np.ndarray] = field(default_factory=dict)
    revision: int = 0
    params: Params | None = None
    in_force: Mapping[str, Params] = field(default_factory=dict)
    scores: Mapping[str, float] = field(default_factory=dict)
    methods: tuple[str, ...] = ()
    running: bool = False
    unfinished: bool = False
    awaited: bool = False
    motion: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    ventricles: Mapping[str, Ventricle] = field(default_factory=dict)
    view: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None
    saved_marks: frozenset[Mark] = frozenset()
    stored: Path | None = None
    serial: int = field(default_factory=lambda: next(_serials))

    @classmethod
    def opened(cls, name: str, path: Path, result: Result) -> "Entry":
        """For a `result` that was read from `path`."""
        entry = cls(
            name,
            path.name,
            result=result,
            unfinished=UNFINISHED in result.warnings,
            motion=result.motion_intervals,
            ventricles=result.ventricles,
        )
        entry.describe(result)
        entry.is_now_in(path, result.view)
        return entry

    @property
    def has_result(self) -> bool:
        """Whether there is anything to save."""
        return self.result is not None or self.stored is not None

    @property
    def is_unsaved(self) -> bool:
        """Whether it holds images or contours that no file of the user's does."""
        return self.has_result and self.path is None

    @property
    def settings(self) -> Params | None:
        """What the fields would hold to make its leading image again."""
        methods = reweighting_first(self.in_force)
        params = self.in_force[methods[0]] if methods else self.params
        return params.updated(**PLAIN_RUN) if params else None

    def key(self, method: str) -> str:
        """Identifies one of its images among those of all cases."""
        return f"{self.serial}/{method}"

    def describe(self, result: Result) -> None:
        """Take all but the images from its newest `result`."""
        blank, made = np.empty((0,) * 5, np.complex64), result.reconstructions.items()
        without_images = {name: replace(one, image=blank) for name, one in made}
        self.outline = replace(result, reconstructions=without_images, ventricles={})
        self.params, self.methods = result.params, result.methods
        self.in_force = {name: one.params for name, one in made if one.params is not None}
        self.scores = {name: one.held_out for name, one in made if one.held_out is not None}

    def is_now_in(self, path: Path, view: Mapping[str, Any]) -> None:
        """Note that the file `path` holds this entry, with `view`."""
        saved = saved_view(view)[0]
        self.path, self.view, self.saved_marks = path, view, saved.marks if saved else frozenset()

    def copy(self, name: str, note: str = "") -> "Entry":
        """A new entry with the result that this one last came to rest with."""
        assert self.result is not None
        copy = replace(self, name=name, file_name="", note=note, serial=next(_serials))
        copy.magnitudes, copy.running, copy.awaited, copy.stored = {}, False, False, None
        copy.describe(self.result)
        return copy

    def load(self) -> Result:
        """The whole result. Slow if it is on disk."""
        result = self.result or read_result(self.stored or "")
        warnings = [text for text in result.warnings if text != UNFINISHED]
        if self.unfinished:
            warnings.append(UNFINISHED)
        return replace(
            result,
            motion_intervals=self.motion,
            view=self.view,
            ventricles=self.ventricles,
            warnings=tuple(warnings),
        )
