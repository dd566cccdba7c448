"""From the counters and the data to a trajectory, or to the reason why none is found."""

from dataclasses import replace

import numpy as np

from emore.data.spokes import Spokes
from emore.io.raw.inference import readouts
from emore.io.raw.inference.choice import Candidate, Choice, Chooser
from emore.io.raw.inference.numbering import numberings, visits
from emore.io.raw.inference.orderings import POLAR_ANGLES, STANDARD, Spiral, Star, stars
from emore.io.raw.model import Measurement, Protocol, main_form
from emore.io.raw.samples import kept_samples
from emore.io.suitability import NO_TRAJECTORY, TRAJECTORY_SOURCES
from emore.trajectories.radial.moments import FEWEST_SPOKES, Moments
from emore.utils.errors import InputError

# With so many spokes, directions that are 2° apart can be told from each other.
_MOST_SPOKES = 4000
# Around the echo: more than the moments use, with room for gradient delays.
_MOST_SAMPLES = 48
# A longer plan is believed if it leaves at most this share of the misfit's pattern.
_IMPROVED = 0.5
# The most `Misfit.scatter` of a 2D scan. The azimuth alone explains much of a 3D scan's too.
_IN_PLANE_SCATTER = 0.1


def with_inferred_trajectory(measurement: Measurement, segments: int | None) -> Measurement:
    """`measurement` with the known trajectory that its data fit, in cycles per voxel.

    A stack of stars leaves kz to its partition counter. Dummy shots and navigators are marked.

    Args:
        measurement: A radial one.
        segments: The user's spokes per interleave of a phyllotaxis.
    """
    acquisitions, protocol = measurement.acquisitions, measurement.protocol
    rows = acquisitions.readouts.copy()
    coils, samples = main_form(measurement.imaging)
    alike = (rows["coils"] == coils) & (rows["samples"] == samples)
    marked = readouts.marked_navigators(acquisitions, rows["imaging"] & alike)
    rows["imaging"][marked], rows["navigator"][marked] = False, 1
    spokes, navigators = rows["imaging"] & alike, alike & (rows["navigator"] > 0)

    # The choice is made on spokes of one contrast that pass through the centre of k-space.
    tested = spokes.copy()
    for name in ("contrast", "set", "slice"):
        tested &= rows[name] == rows[name][tested].min()
    centre = readouts.central_partition(acquisitions, tested)
    if centre is None:
        counts = numberings(rows[spokes], protocol.views)
    else:
        counts = [rows["line"][spokes], visits(rows[spokes], ("partition", "contrast", "set"))]
    numbers = np.full((len(counts), len(rows)), -1)
    numbers[:, spokes] = counts
    central = np.ones(len(rows), bool) if centre is None else rows["partition"] == centre
    tested &= central & (numbers >= 0).all(axis=0)
    chooser = _chooser(measurement, tested, numbers)
    if centre is None:
        choice, warnings = _choose_order(chooser, protocol, numbers, segments, navigators.any())
    else:
        choice, warnings = _choose_stack(chooser, protocol, numbers)

    chosen = numbers[choice.best.numbering]
    dummies = spokes & (chosen < 0)
    rows["imaging"][dummies] = False
    if dummies.any():
        warnings.append(f"The first {dummies.sum():,} readouts are dummy shots, and are left out.")
    directions = np.zeros((len(rows), 3), np.float32)
    directions[navigators] = (0, 0, 1)
    directions[spokes & ~dummies] = choice.best.order.directions(chosen[spokes & ~dummies])
    along, about_echoes = _along_each_echo(measurement, rows, spokes & ~dummies, central)
    return replace(
        measurement.with_readouts(rows),
        trajectory=directions[:, None] * along[:, :, None],
        warnings=(*measurement.warnings, *warnings, *about_echoes),
    )


def _chooser(measurement: Measurement, tested: np.ndarray, numbers: np.ndarray) -> Chooser:
    acquisitions = measurement.acquisitions
    probed = readouts.some_of(np.flatnonzero(tested), _MOST_SPOKES)
    if len(probed) >= FEWEST_SPOKES:
        rows = acquisitions.readouts[probed]
        along = readouts.sample_positions(acquisitions, tested, measurement.protocol.matrix[0])
        kept = np.array(kept_samples(rows))
        kept = np.sort(kept[np.argsort(np.abs(along[kept]))[:_MOST_SAMPLES]])
        # Only the positions along the spokes count here, so all are laid along x.
        points = np.zeros((len(kept), len(rows), 3), np.float32)
        points[..., 0] = along[kept, None]
        size = measurement.protocol.image_matrix[0] or max(1, len(along) // 2)
        # In parts, since only the middle of the spokes is kept.
        parts = np.array_split(rows, 8)
        data = np.concatenate([readouts.forwards(acquisitions, part)[..., kept] for part in parts])
        moments = Moments(data.transpose(2, 0, 1), Spokes(points, (size, size, size)))
        if len(moments.kept) >= FEWEST_SPOKES:
            return Chooser(moments, list(numbers[:, probed[moments.kept]]))
    raise InputError(f"too few spokes have a signal to tell their order by, and {NO_TRAJECTORY}")


def _choose_stack(
    chooser: Chooser, protocol: Protocol, numbers: np.ndarray
) -> tuple[Choice, list[str]]:
    choice = chooser.choose(_stars(protocol, numbers))
    if not choice.misfit.fits:
        raise InputError(
            "this is a stack of stars that stores no trajectory, and neither a golden angle nor "
            f"even steps fit its data. {TRAJECTORY_SOURCES}"
        )
    return choice, [_assumed(f"a stack of stars, with {choice.best.order}"), *_about_rival(choice)]


def _stars(protocol: Protocol, numbers: np.ndarray) -> list[Candidate]:
    return [
        Candidate(star, index)
        for index, counted in enumerate(numbers)
        for star in stars({int(counted.max()) + 1, protocol.views})
    ]


def _choose_order(
    chooser: Chooser,
    protocol: Protocol,
    numbers: np.ndarray,
    segments: int | None,
    navigators_apart: bool,
) -> tuple[Choice, list[str]]:
    """The phyllotaxis, or the 2D order, that fits best; and warnings."""
    stated = {segments} if segments else set(protocol.segments)
    if navigators_apart:
        # Then the counters may skip the spoke along z.
        stated |= {count - 1 for count in stated}
    candidates = _spirals(chooser, protocol, numbers, stated)
    choice = chooser.choose([*candidates, *_stars(protocol, numbers)])
    warnings: list[str] = []
    if choice.misfit.doubtful:
        choice, warnings = _with_longer_plan(chooser, protocol, numbers, choice, segments)
    in_plane = isinstance(choice.best.order, Star)
    if not choice.misfit.fits or (in_plane and choice.misfit.scatter > _IN_PLANE_SCATTER):
        raise InputError(
            "this radial scan stores no trajectory, and its data fit no spiral phyllotaxis, "
            f"golden angle or stack of stars that is known. {TRAJECTORY_SOURCES}"
        )

    order = choice.best.order
    if isinstance(order, Star):
        if segments:
            raise InputError("these spokes lie in one plane. Leave --segments out.")
        return choice, [_assumed(f"a 2D scan, with {order}"), *_about_rival(choice)]
    if order.segments not in stated:
        if segments:
            raise InputError(
                f"--segments is {segments}, but the data repeat a spoke every {order.segments} "
                f"readouts. Give --segments {order.segments}."
            )
        warnings.append(
            f"The header does not say so, but the data repeat a spoke every {order.segments} "
            f"readouts. A spiral phyllotaxis of {order.segments} segments is assumed."
        )
    if order.kind != STANDARD or not (order.navigator or navigators_apart):
        warnings.append(_assumed(str(order)))
    return choice, [*warnings, *_about_rival(choice)]


def _spirals(
    chooser: Chooser, protocol: Protocol, numbers: np.ndarray, stated: set[int]
) -> list[Candidate]:
    """Every phyllotaxis that the header, the user or the data's period suggest; usual first."""
    sizes = []
    for index, counted in enumerate(numbers):
        count, period = int(counted.max()) + 1, chooser.period(index) or 0
        for segments in dict.fromkeys([period, *sorted(stated)]):
            if 2 <= segments <= count / 2:
                acquired = -(-count // segments)
                plans = [plan for plan in _plans(protocol, segments) if plan >= acquired]
                sizes += [(index, plan, segments) for plan in dict.fromkeys([*plans, acquired])]
    return [
        Candidate(Spiral(kind, interleaves, segments, navigator), index)
        for kind in POLAR_ANGLES
        for navigator in (True, False)
        for index, interleaves, segments in sizes
    ]


def _plans(protocol: Protocol, segments: int) -> list[int]:
    """The interleaves that the header may mean by its number of views."""
    plans = [protocol.views // n for n in (segments, segments + 1) if protocol.views % n == 0]
    return [*plans, protocol.views]


def _with_longer_plan(
    chooser: Chooser, protocol: Protocol, numbers: np.ndarray, choice: Choice, segments: int | None
) -> tuple[Choice, list[str]]:
    """`choice`, or a phyllotaxis that was stopped early if that fits much better."""
    segments = chooser.period(0) or segments
    if segments is None:
        return choice, []
    acquired = -(-(int(numbers[0].max()) + 1) // segments)
    if choice.misfit.fits and protocol.views == acquired * segments:
        return choice, []
    stopped = Candidate(Spiral(STANDARD, acquired, segments, True), 0)
    longer = chooser.choose(chooser.longer_spirals(stopped))
    better = longer.misfit.pattern < _IMPROVED * choice.misfit.pattern
    if not longer.misfit.fits or (choice.misfit.fits and not better):
        return choice, []
    warning = (
        f"The scan seems to have been stopped after {acquired:,} interleaves, and the header does "
        f"not say how many were planned. The data fit {longer.best.order} best. If that is wrong, "
        "the image is twisted or turned about z; --trajectory gives the true spokes."
    )
    return replace(longer, rival=None), [warning]


def _assumed(description: str) -> str:
    return (
        f"The file stores no trajectory. Its data fit {description}. They cannot show whether "
        "the image is then turned or mirrored, so check it against the anatomy."
    )


def _about_rival(choice: Choice) -> list[str]:
    if choice.rival is None:
        return []
    return [
        f"The trajectory is taken to be {choice.best.order}, but the data fit "
        f"{choice.rival.order} as well. If that is the one, give it with --trajectory."
    ]


def _along_each_echo(
    measurement: Measurement, rows: np.ndarray, spokes: np.ndarray, central: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """float32 (readout, sample) places along the spokes, and warnings.

    Echoes that run backwards without saying so are marked in `rows`.
    """
    encoded, warnings = measurement.protocol.matrix[0], []
    along = np.zeros((len(rows), rows["samples"][spokes][0]), np.float32)
    echoes = {n: spokes & (rows["contrast"] == n) for n in np.unique(rows["contrast"][spokes])}
    first = next(iter(echoes.values()))
    for number, echo in echoes.items():
        if not (echo & central).any():
            continue
        acquisitions = measurement.with_readouts(rows).acquisitions
        if echo is not first and readouts.runs_backwards(
            acquisitions, first & central, echo & central
        ):
            rows["reversed"][echo] ^= True
            acquisitions = measurement.with_readouts(rows).acquisitions
            warnings.append(f"Echo {number} is read backwards without a mark, and is turned round.")
        # The first echo's places serve the navigators too.
        places = readouts.sample_positions(acquisitions, echo & central, encoded)
        along[slice(None) if echo is first else echo] = places
    kept = kept_samples(rows[first])
    if along[first.argmax(), kept.start] > -0.05:
        warnings.append(
            "The spokes start at the centre of k-space, and their samples are taken to be evenly "
            "spaced out to its edge. If they were sampled on the gradient's ramp, the image is "
            "distorted; give --trajectory or --sequence then."
        )
    return along, warnings
