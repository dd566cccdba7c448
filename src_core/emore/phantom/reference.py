"""The images that an ideal reconstruction would give."""

import numpy as np

from emore.phantom.coils import image_phase
from emore.phantom.encoding import fourier_matrix
from emore.phantom.physiology import DEEPEST_USUAL_BREATH
from emore.phantom.scene import RESTING_POSE, Scene
from emore.phantom.spec import CARDIAC_BINS, RESPIRATORY_BINS, PhantomSpec
from emore.phantom.timeline import Timeline
from emore.utils.arrays import to_image


def reference_images(
    spec: PhantomSpec, scene: Scene, maps: np.ndarray, timeline: Timeline
) -> np.ndarray:
    """float32 (respiratory, cardiac, x, y, z), as `Truth.image` describes.

    Args:
        spec: The scan.
        scene: The body, on the fine grid.
        maps: (x, y, z, coil) on that grid.
        timeline: Says which states fall into each bin.
    """
    weights = _state_weights(timeline, scene.body.frames)
    shading = np.array([np.linalg.norm(plane, axis=-1) for plane in maps])
    shading = (shading * image_phase(scene.shape, spec)).astype(np.complex64)
    along_x, along_y, along_z = (
        to_image(fourier_matrix(size, fine), (0,))
        for size, fine in zip(spec.shape, scene.shape, strict=True)
    )
    images = np.empty((RESPIRATORY_BINS, CARDIAC_BINS, *spec.shape), np.float32)
    for cine, of_bin in zip(images, weights, strict=True):
        means = np.zeros((CARDIAC_BINS, shading.size), np.float32)
        for level in np.flatnonzero(of_bin.any(axis=(0, 2))):
            view = scene.view(RESTING_POSE, timeline.levels[level])
            means += np.outer(of_bin[:, level].sum(axis=1), view.still)
            means[:, view.voxels] += of_bin[:, level] @ view.beat.T
        for frame, mean in zip(cine, means, strict=True):
            volume = along_x @ (mean * shading.ravel()).reshape(len(shading), -1)
            frame[:] = np.abs(along_y @ volume.reshape(-1, *scene.shape[1:]) @ along_z.T)
    return images


def heart_mask(spec: PhantomSpec, scene: Scene) -> np.ndarray:
    """bool (x, y, z): the heart at either end of a usual breath."""
    inside = [scene.body.heart.at(scene.sources(spec.shape, RESTING_POSE, end)) for end in (0, 1)]
    return np.max(inside, axis=0).reshape(spec.shape) > 0.5


def _state_weights(timeline: Timeline, frames: int) -> np.ndarray:
    """(respiratory, cardiac, level, frame): the share of each bin's time spent in each state."""
    weights = np.zeros((RESPIRATORY_BINS, CARDIAC_BINS, len(timeline.levels), frames))
    earlier, later_share = timeline.frames(frames)
    usual = timeline.depth <= DEEPEST_USUAL_BREATH
    for level in range(len(timeline.levels)):
        share = timeline.share_of(level) * usual
        for frame, part in ((earlier, 1 - later_share), ((earlier + 1) % frames, later_share)):
            where = (timeline.respiratory_bin, timeline.cardiac_bin, frame)
            np.add.at(weights[:, :, level], where, share * part)
    # A bin that a short scan never visits gets its row's breathing and its column's heartbeat.
    typical = np.einsum("rl,cf->rclf", weights.sum(axis=(1, 3)), weights.sum(axis=(0, 2)))
    weights = np.where(weights.any(axis=(2, 3), keepdims=True), weights, typical)
    return (weights / weights.sum(axis=(2, 3), keepdims=True)).astype(np.float32)
