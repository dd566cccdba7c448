"""Which of a measurement's readouts make the image, and which serve self-gating or calibration."""

from dataclasses import dataclass, field

import numpy as np

from emore.data.overrides import Overrides
from emore.io.raw.model import Acquisitions, commonest, main_form
from emore.io.raw.samples import read_as_stored
from emore.preprocess.gating.lines import repeated_rows
from emore.utils.errors import InputError

# Fewer readouts than this can neither gate a scan nor make an image.
_FEWEST_LINES = 20
# Readouts that are read to judge a group: enough for a quartile.
_PROBED = 32
# The correlation above which readouts are repeats of one line. Different lines have far less.
_ALIKE = 0.8
# A line that is repeated more often in a row is not a train of echoes.
_MOST_ECHOES = 16
# Relative RMS difference. Echoes differ by more through decay and phase, and averages by less.
_ECHOES_DIFFER = 0.08


@dataclass(eq=False)
class Selection:
    """Masks over the readouts, noise scans aside.

    Attributes:
        imaging: Of the chosen slice, echo and set.
        timed: One readout of each excitation that is encoded for an image, in any set.
        navigators: Self-gating lines that are not among `imaging`.
        calibration: A separate scan for the coil maps.
    """

    imaging: np.ndarray
    timed: np.ndarray
    navigators: np.ndarray
    calibration: np.ndarray
    warnings: list[str] = field(default_factory=list)


def select(
    acquisitions: Acquisitions, overrides: Overrides, *, still: bool, radial: bool = False
) -> Selection:
    """One image's worth of readouts. Whatever else the file holds is named in a warning.

    Args:
        acquisitions: All that the file holds.
        overrides: The user's choice of set, echo and slice.
        still: Whether it is meant for a still image.
        radial: Whether the line counter numbers the spokes of a known trajectory.
    """
    rows, warnings = acquisitions.readouts, list[str]()
    in_slice = _in_slice(rows, overrides.slice, still, warnings)
    imaging = rows["imaging"] & in_slice
    coils, samples = main_form(rows[imaging])
    same_coils = rows["coils"] == coils

    # Self-gating lines may be flagged, or told apart by a counter or their length alone.
    repeated = [
        group
        for group in _groups(rows, (imaging | (rows["navigator"] > 0)) & same_coils)
        if (imaging & ~group).sum() >= _FEWEST_LINES
        and _is_one_line(acquisitions, group, imaging, radial)
    ]
    for group in repeated:
        imaging &= ~group
    coils, samples = main_form(rows[imaging])
    alike = imaging & (rows["samples"] == samples)
    extra = imaging & ~np.isin(rows["contrast"], rows["contrast"][alike])
    if extra.any():
        warnings.append(
            f"{extra.sum():,} readouts with an echo counter of their own are shorter than the "
            "imaging readouts, and are left out."
        )
    imaging &= ~extra

    echoes = _echo_numbers(acquisitions, imaging)
    timed = imaging & (echoes == echoes[imaging].min())
    of_echo = _chosen(imaging, echoes, overrides.echo, "echo", "echoes", warnings)
    imaging = of_echo
    if overrides.set != "all":
        kinds = "sets, such as flow encodings"
        imaging = _chosen(of_echo, rows["set"], overrides.set, "set", kinds, warnings)

    navigators = max(repeated, key=lambda group: rows["samples"][group][0], default=None)
    if navigators is None:
        navigators = _lines_of_other_sets(rows, of_echo & ~imaging)
    calibration = rows["calibration"] & in_slice & same_coils & still
    if calibration.any() and _fills_gaps(rows[calibration], rows[imaging]):
        imaging, calibration = imaging | calibration, np.zeros_like(calibration)
    return Selection(imaging, timed, navigators, calibration, warnings)


def _in_slice(rows: np.ndarray, wanted: int | None, still: bool, warnings: list[str]) -> np.ndarray:
    numbers = np.unique(rows["slice"][rows["imaging"]])
    if wanted is None and len(numbers) == 1:
        return np.ones(len(rows), bool)
    if wanted is None and not still:
        raise InputError(
            f"this scan has {len(numbers)} slabs or slices, and only one can be reconstructed. "
            f"Choose it (--slice {numbers[0]} to {numbers[-1]})."
        )
    if wanted is None:
        wanted = int(numbers[len(numbers) // 2])
        warnings.append(
            f"The scan has {len(numbers)} slices. Slice {wanted} is used; --slice chooses another."
        )
    _check_offered(wanted, numbers, "slice")
    return rows["slice"] == wanted


def _chosen(
    among: np.ndarray,
    counter: np.ndarray,
    wanted: int | None,
    name: str,
    plural: str,
    warnings: list[str],
) -> np.ndarray:
    """The readouts `among` whose `counter` is the `wanted` one, or else the lowest."""
    numbers = np.unique(counter[among])
    if wanted is None:
        wanted = int(numbers[0])
        if len(numbers) > 1:
            warnings.append(
                f"The scan has {len(numbers)} {plural}. Only {name} {wanted} is used; --{name} "
                f"chooses another, up to {numbers[-1]}."
            )
    _check_offered(wanted, numbers, name)
    return among & (counter == wanted)


def _check_offered(wanted: int, numbers: np.ndarray, name: str) -> None:
    if wanted not in numbers:
        offered = ", ".join(map(str, numbers[:20]))
        raise InputError(f"there is no {name} {wanted} to image. Choose from {offered}.")


def _groups(rows: np.ndarray, among: np.ndarray) -> list[np.ndarray]:
    """Masks of the readouts that share flags, echo, set and length, where those are many."""
    keys = np.column_stack([rows[name] for name in ("navigator", "contrast", "set", "samples")])
    distinct, counts = np.unique(keys[among], axis=0, return_counts=True)
    return [among & (keys == key).all(axis=1) for key in distinct[counts >= _FEWEST_LINES]]


def _is_one_line(
    acquisitions: Acquisitions, group: np.ndarray, imaging: np.ndarray, radial: bool
) -> bool:
    """Whether a group repeats one k-space line through most of the scan."""
    members, rows = np.flatnonzero(group), acquisitions.readouts
    if np.ptp(members) < np.ptp(np.flatnonzero(imaging)) / 2:
        return False
    if not np.ptp(rows["line"][members]) and not np.ptp(rows["partition"][members]):
        return True
    if radial:
        # All spokes share the centre, so their samples would look alike.
        return False
    # Its counters may be left over from the last imaging readout, so the samples decide.
    probed = read_as_stored(acquisitions, rows[_spread(members)])
    flat = probed.reshape(len(probed), -1).astype(np.complex128)
    with np.errstate(all="ignore"):
        flat /= np.linalg.norm(flat, axis=1, keepdims=True)
        likeness = np.abs((flat[1:] * flat[:-1].conj()).sum(axis=1))
        return bool(np.quantile(likeness, 0.25) > _ALIKE)


def _spread(members: np.ndarray) -> np.ndarray:
    # At random, since a fixed stride could keep to one step of a periodic order.
    return np.sort(np.random.default_rng(0).permutation(members)[:_PROBED])


def _echo_numbers(acquisitions: Acquisitions, imaging: np.ndarray) -> np.ndarray:
    """Per readout, its echo: by the counter, or by its turn if the counter was left at 0."""
    rows = acquisitions.readouts
    numbers, members = rows["contrast"].copy(), np.flatnonzero(imaging)
    if np.ptp(numbers[members]) or len(members) < 2 * _FEWEST_LINES:
        return numbers
    places = np.column_stack([rows[name][members] for name in ("line", "partition", "set")])
    starts = np.flatnonzero(np.diff(places, axis=0, prepend=-1).any(axis=1))
    lengths = np.diff(starts, append=len(members))
    echoes = int(commonest(lengths))
    if not 1 < echoes <= _MOST_ECHOES or np.mean(lengths % echoes == 0) < 0.98:
        return numbers
    turns = (np.arange(len(members)) - np.repeat(starts, lengths)) % echoes
    # Averages come in the same pattern, but are alike.
    firsts = _spread(starts[lengths >= echoes])
    first, last = (
        read_as_stored(acquisitions, rows[members[firsts + turn]]).astype(np.complex128)
        for turn in (0, echoes - 1)
    )
    if first.shape == last.shape and not _differ(first, last):
        return numbers
    numbers[members] = turns
    return numbers


def _differ(first: np.ndarray, last: np.ndarray) -> bool:
    """Whether two sets of (readout, coil, sample) differ in contrast, and not by noise alone."""
    with np.errstate(all="ignore"):
        # Where the signal is strongest, so that the noise plays no part.
        power = np.abs(first) ** 2 + np.abs(last) ** 2
        strong = power >= np.quantile(power, 0.99)
        a, b = first[strong], last[strong]
        noise = 2 * np.median(power) * len(a)
        return bool(np.sum(np.abs(a - b) ** 2) > _ECHOES_DIFFER**2 * np.sum(np.abs(a) ** 2) + noise)


def _lines_of_other_sets(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Self-gating lines that were counted with a set that is not imaged."""
    locations = rows["line"].astype(np.int64) * (rows["partition"].max() + 1) + rows["partition"]
    lines = np.zeros(len(rows), bool)
    for number in np.unique(rows["set"][others]):
        found = repeated_rows(locations, others & (rows["set"] == number))
        if len(found) > lines.sum():
            lines = np.isin(np.arange(len(rows)), found)
    return lines


def _fills_gaps(calibration: np.ndarray, imaging: np.ndarray) -> bool:
    """Whether calibration lines were acquired with the image, in the lines that it skips."""
    if set(calibration["samples"].tolist()) != {main_form(imaging)[1]}:
        return False
    places = [set(part[["line", "partition"]].tolist()) for part in (calibration, imaging)]
    return places[0].isdisjoint(places[1])
