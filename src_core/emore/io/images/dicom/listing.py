"""A study's cines as the user sees them, and the choice of one."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from emore.io.formats import Format, identify
from emore.io.images.dicom.cines import FoundCine, cines_at
from emore.io.images.dicom.phases import phase_count
from emore.utils.errors import InputError, about

# By the patient axis that the slices are stacked along.
_PLANES = ("sagittal", "coronal", "axial")
# The cosine of 10 degrees: a plane that is tilted further is called oblique.
_UPRIGHT = 0.985


@dataclass(frozen=True)
class DicomCine:
    """One cine of a DICOM study. `str` gives a line that describes it.

    Attributes:
        number: From 1. `read_result` takes it as `cine`.
        description: The name of its first series, without the patient's name and numbers.
        series: The scanner's numbers of the series that it is made of.
        slices, phases: How many it has.
        plane: "axial", "coronal", "sagittal" or "oblique".
        heart_rate: Beats per minute, if known.
        remarks: What else sets it apart, such as "phase image".
    """

    number: int
    description: str
    series: tuple[int, ...]
    slices: int
    phases: int
    plane: str
    heart_rate: int | None
    remarks: tuple[str, ...] = ()

    def __str__(self) -> str:
        low, high = self.series[0], self.series[-1]
        parts = [
            self.description or "unnamed",
            f"series {low}" if low == high else f"series {low} to {high}",
            f"{self.slices} {self.plane} slice{'s' * (self.slices > 1)}",
            f"{self.phases} phase{'s' * (self.phases > 1)}",
        ]
        if self.heart_rate is not None:
            parts.append(f"{self.heart_rate} bpm")
        return ", ".join([*parts, *self.remarks])


def list_cines(path: str | PathLike[str]) -> list[DicomCine]:
    """The cines in a folder of DICOM files, or those that one file is part of.

    Slices that the scanner stored as a series each are joined. Only headers are read.
    """
    path = Path(path)
    with about(path):
        if identify(path) is not Format.DICOM:
            raise InputError("only DICOM files have cines to list. Give a study's folder.")
        return _listed(cines_at(path))


def chosen_cine(path: Path, choice: int | str | None) -> FoundCine:
    """The cine with this number or these words in its name; by default, the only one."""
    cines = cines_at(path)
    if choice is None:
        fitting = [cine for cine in cines if not cine.first.is_phase_image] or cines
        if len(fitting) > 1:
            gap = " A stack lacks slices or is unevenly spaced, and counts as several."
            raise InputError(
                f"there are {len(cines)} cines here.{gap * any(c.has_gap for c in cines)} "
                "Choose one by its number or name (--cine); emore info lists them."
            )
        return fitting[0]

    wanted = str(choice).strip()
    if wanted.isdecimal():
        fitting = [cine for number, cine in enumerate(cines, start=1) if number == int(wanted)]
    else:
        fitting = [cine for cine in cines if wanted.lower() in cine.first.description.lower()]
    if len(fitting) != 1:
        problem = f"{len(fitting)} cines fit" if fitting else "there is no cine"
        raise InputError(
            f"{problem} {choice!r}. Choose a number from 1 to {len(cines)}; emore info lists them."
        )
    return fitting[0]


def _listed(cines: list[FoundCine]) -> list[DicomCine]:
    studies = list(dict.fromkeys(cine.first.study for cine in cines))
    listed = []
    for number, cine in enumerate(cines, start=1):
        first, slices = cine.first, cine.lead.slices
        remarks = {
            "phase image": first.is_phase_image,
            f"echo {first.content[1]}": first.content[1] not in ("0", "1"),
            "part of a stack with a gap": cine.has_gap,
            f"study {studies.index(first.study) + 1} of {len(studies)}": len(studies) > 1,
        }
        every = [one for states in cine.stacks.values() for s in states for one in s.slices]
        axis = int(np.abs(first.normal).argmax())
        beat_ms = np.median([one.beat_ms for one in slices])
        listed.append(
            DicomCine(
                number=number,
                description=first.description,
                series=tuple(sorted({one.first.number for one in every})),
                slices=len(slices),
                phases=phase_count(slices),
                plane=_PLANES[axis] if abs(first.normal[axis]) > _UPRIGHT else "oblique",
                heart_rate=round(60_000 / beat_ms) if beat_ms > 0 else None,
                remarks=tuple(remark for remark, applies in remarks.items() if applies),
            )
        )
    return listed
