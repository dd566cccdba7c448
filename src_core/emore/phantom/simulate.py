"""A free-running scan of a breathing, beating and fidgeting subject."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from emore.data.geometry import Geometry, triple
from emore.data.scan import Scan
from emore.data.truth import Phantom, Truth
from emore.phantom import acquisition, scanner
from emore.phantom.body import Body, drawn_body
from emore.phantom.coils import sensitivities
from emore.phantom.recorded import recorded_body
from emore.phantom.reference import heart_mask, reference_images
from emore.phantom.scene import Scene
from emore.phantom.spec import CARDIAC_BINS, RESPIRATORY_BINS, PhantomSpec
from emore.phantom.timeline import Timeline
from emore.phantom.trajectories import simulated_trajectory
from emore.utils.threads import available_threads

# Each thread holds several hundred MB at the largest preset.
_MOST_THREADS = 4


def simulate(spec: PhantomSpec, on_progress: Callable[[float], None] | None = None) -> Phantom:
    """Simulate `spec`, calling `on_progress` with the share done, on the caller's thread."""
    report = on_progress or (lambda _: None)
    timeline = Timeline.of(spec)
    trajectory = simulated_trajectory(spec, _body(spec))
    body, rendered = trajectory.body, trajectory.rendered
    scene = Scene.of(body, rendered)
    report(0.05)
    maps = sensitivities(scene, rendered)
    image = reference_images(rendered, scene, maps, timeline)
    report(0.15)
    threads = min(available_threads(), _MOST_THREADS)

    def signal_of(source: Scene, start: float, stop: float) -> np.ndarray:
        def advance(done: float) -> None:
            report(start + (stop - start) * done)

        with threadpool_limits(1, "blas"):
            return trajectory.encode(source, maps, timeline, threads, advance)

    if scanner.changes_blood(spec):
        readouts = signal_of(scene, 0.15, 0.55)
        blood = replace(_body(spec, blood_only=True), field_of_view=body.field_of_view)
        from_blood = signal_of(replace(scene, body=blood), 0.55, 0.95)
        scanner.apply_contrast(readouts, from_blood, spec, timeline.times, timeline.beats)
    else:
        readouts = signal_of(scene, 0.15, 0.95)
    scanner.apply_instability(readouts, spec, trajectory.starts)

    spiked = acquisition.add_spikes(readouts, spec)
    truth = trajectory.on_image_grid(_truth(rendered, scene, timeline, image, spiked))
    # By Parseval, the image's power is that of fully sampled k-space summed over the coils.
    power = np.mean([np.mean(np.square(cine), dtype=np.float64) for cine in truth.image])
    sigma = float(np.sqrt(power / spec.coils) * 10 ** (-spec.snr_db / 20))
    noise = scanner.receive(readouts, sigma, spec, timeline.depth)

    scan = Scan(
        readouts=readouts,
        times=timeline.times,
        measured=acquisition.measured_samples(spec),
        noise=noise,
        oversampling=float(spec.oversampling),
        geometry=truth.geometry,
        **trajectory.scan_fields,
    )
    report(1.0)
    return Phantom(scan, replace(truth, sigma=sigma))


def _body(spec: PhantomSpec, *, blood_only: bool = False) -> Body:
    if spec.anatomy:
        return recorded_body(spec.anatomy, spec, blood_only=blood_only)
    return drawn_body(spec, blood_only=blood_only)


def _geometry(scene: Scene, spec: PhantomSpec) -> Geometry:
    geometry = scene.geometry(spec.shape)
    return geometry if scene.body.oriented else replace(geometry, directions=None)


def _ventricle(scene: Scene, timeline: Timeline) -> np.ndarray | None:
    """`Truth.ventricle_ml`."""
    body = scene.body
    if body.ventricle_ml is None:
        return None
    frames = np.arange(body.frames) / body.frames
    expired, inspired = (np.interp(timeline.cycle, frames, v, period=1) for v in body.ventricle_ml)
    volumes = expired + timeline.depth * (inspired - expired)
    stretches = [scene.stretch(depth) for depth in timeline.levels]
    volumes *= np.interp(timeline.depth, timeline.levels, stretches)
    bins = timeline.respiratory_bin * CARDIAC_BINS + timeline.cardiac_bin
    count = RESPIRATORY_BINS * CARDIAC_BINS
    means = np.bincount(bins, volumes, count) / np.bincount(bins, minlength=count).clip(1)
    return means.reshape(RESPIRATORY_BINS, CARDIAC_BINS)


def _truth(
    spec: PhantomSpec,
    scene: Scene,
    timeline: Timeline,
    image: np.ndarray,
    spiked: np.ndarray,
) -> Truth:
    """All but σ, which depends on the image."""
    to_voxel = np.linalg.inv(scene.geometry(spec.shape).affine(spec.shape))[:3]
    landmarks = {
        name: triple(to_voxel @ [*scene.body.size * point, 1])
        for name, point in scene.body.landmarks.items()
    }
    return Truth(
        image=image,
        geometry=_geometry(scene, spec),
        heart_mask=heart_mask(spec, scene),
        respiratory_bin=timeline.respiratory_bin,
        cardiac_bin=timeline.cardiac_bin,
        cardiac_phase=timeline.phase,
        breathing=timeline.depth,
        corrupt=timeline.displaced | spiked,
        beats=timeline.beats,
        motion_intervals=timeline.motion_intervals(),
        sigma=0.0,
        exact_states=spec.exact_states,
        ventricle_ml=_ventricle(scene, timeline),
        **landmarks,
    )
