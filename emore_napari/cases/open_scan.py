"""A scan that is open in the viewer, with what was found in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from emore import Params, Scan, read_scan
from emore.io.external_gating import read_external_gating
from emore.io.scan_file import read_truth
from emore.preprocess.survey import Survey, survey_scan
from emore.view.cine import Cine

_GATING_FILES = ("triggers", "respiration", "bins")


@dataclass(frozen=True, eq=False)
class OpenScan:
    """`options` holds what `emore recon` takes as flags to read the scan, by their names."""

    path: Path
    scan: Scan
    survey: Survey
    checksum: str
    options: Mapping[str, Any] = field(default_factory=dict)
    truth: Cine | None = None
    motion: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def read(
        cls, path: Path, options: Mapping[str, Any], params: Params | None = None
    ) -> "OpenScan":
        """Read the whole scan through once, correcting it as `params` say. Slow.

        Args:
            path: The raw data.
            options: Keywords of `read_scan`, and the paths of any gating files.
            params: Their corrections are applied to the survey.
        """
        reading = {name: value for name, value in options.items() if name not in _GATING_FILES}
        scan = read_scan(path, **reading)
        triggers, respiration, bins = (
            Path(options[name]) if name in options else None for name in _GATING_FILES
        )
        external = read_external_gating(triggers, respiration, bins, scan.start_clock)
        scan = replace(scan, external=external)
        params = (params or Params()).updated(still=options.get("still", False), crop=None)
        opened = cls(path, scan, survey_scan(scan, params), scan.checksum, options)
        if (truth := read_truth(path)) is None:
            return opened
        cine = Cine(truth.image, truth.geometry, float(np.diff(truth.beats).mean()))
        return replace(opened, truth=cine, motion=truth.motion_intervals)

    def flags(self) -> list[str]:
        """`options` as the words of a command line. `still` is a parameter there."""
        words = []
        for name, value in self.options.items():
            if name != "still":
                values = value if isinstance(value, tuple) else (value,)
                words += ["--" + name.replace("_", "-"), *map(str, values)]
        return words

    @property
    def checkpoint(self) -> Path:
        """Where a run on this scan keeps its checkpoint."""
        return user_cache_path("emore-napari") / f"{self.checksum[:16]}.checkpoint"
