"""Train the networks of `emore.analysis.function`, on the Sunnybrook patients and on drawn hearts.

    pip install ".[train]"
    python -m scripts.train_networks slices DATA WORK
    python -m scripts.train_networks finder DATA WORK

DATA holds the public data that docs/phantom.md lists. WORK keeps the examples (4 GB) and a
checkpoint, so that an interrupted run goes on where it was. The weights replace those in the
package. The ACDC patients have a non-commercial licence, and are never read here.
"""

import argparse
import pickle
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch

from emore.analysis.function.networks import FINDER_FILE, SLICES_FILE
from scripts.training import sunnybrook
from scripts.training.augment import chest_view, slices_view
from scripts.training.drawn import drawn_chest, drawn_slices
from scripts.training.example import Example
from scripts.training.fit import export, fit
from scripts.training.unet import UNet

DRAWN_STACKS, DRAWN_CHESTS, VARIATIONS_OF_A_STACK = 700, 1000, 20
# The short-axis network learns in two cycles: steps, learning rate, and real stacks in each step.
# The second has fewer of those, since only drawn hearts show 3D images and a true valve plane.
SLICE_CYCLES = ((2000, 4e-3, 2), (2800, 2e-3, 1))
FINDER_STEPS, FINDER_RATE = 5000, 5e-3
# The weights of the pool, the cavity and the wall. The wall only helps to learn the others.
REAL_WEIGHTS, DRAWN_WEIGHTS = (1, 1, 0), (1, 1, 0.25)


def kept(path: Path, make: Callable[[], list[Example]]) -> list[Example]:
    """The examples in the file, which is made first if need be."""
    if not path.exists():
        unfinished = path.with_suffix(".partial")
        with unfinished.open("wb") as file:
            pickle.dump(make(), file)
        unfinished.replace(path)
    with path.open("rb") as file:
        return pickle.load(file)


def real_stacks(data: Path) -> list[sunnybrook.Stack]:
    """Both phases of every patient who is not held out."""
    return [stack for _, *pair in sunnybrook.patients(data, held_out=False) for stack in pair]


def varied_real_slices(data: Path) -> list[Example]:
    """Those stacks, each with several made-up atria and contractions."""
    random, examples = np.random.default_rng(0), []
    for stack in real_stacks(data):
        depth = sunnybrook.depths(stack)
        for _ in range(VARIATIONS_OF_A_STACK):
            examples.append(sunnybrook.real_slices(stack, depth, random))
    return examples


def drawn_stacks(cycle: int) -> list[Example]:
    """Other hearts for each cycle."""
    return [drawn_slices(1000 * cycle + count) for count in range(DRAWN_STACKS)]


def slices_batch(
    pools: list[list[Example]], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A view of one example from each pool, and the weights of its labels."""
    chosen = [pool[random.integers(len(pool))] for pool in pools]
    weights = [REAL_WEIGHTS if one.is_real else DRAWN_WEIGHTS for one in chosen]
    return np.float32([slices_view(one, random) for one in chosen]), np.float32(weights)


def train_slices(data: Path, work: Path) -> None:
    """Each step shows two drawn stacks beside the real ones."""
    real = kept(work / "real_slices.pickle", partial(varied_real_slices, data))
    network = UNet((16, 32, 48, 64, 96), labels=3, dimensions=2)
    for cycle, (steps, rate, real_count) in enumerate(SLICE_CYCLES):
        drawn = kept(work / f"drawn_slices_{cycle}.pickle", partial(drawn_stacks, cycle))
        batches = partial(slices_batch, [real] * real_count + [drawn] * 2)
        fit(network, batches, steps, rate, work / f"slices_{cycle}.pt")
    export(network, SLICES_FILE)


def train_finder(data: Path, work: Path) -> None:
    """Each step shows one real stack and four drawn chests."""
    real = [sunnybrook.real_chest(stack) for stack in real_stacks(data)]
    drawn = kept(work / "drawn_chests.pickle", lambda: [*map(drawn_chest, range(DRAWN_CHESTS))])

    def batch(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        chosen = [pool[random.integers(len(pool))] for pool in (real, *[drawn] * 4)]
        views = np.float32([chest_view(one, random) for one in chosen])
        return views, np.ones((len(chosen), 2), np.float32)

    network = UNet((8, 24, 48, 64), labels=2, dimensions=3)
    fit(network, batch, FINDER_STEPS, FINDER_RATE, work / "finder.pt")
    export(network, FINDER_FILE)


def main() -> None:
    jobs = {"slices": train_slices, "finder": train_finder}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=jobs)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    jobs[options.network](options.data, options.work)


if __name__ == "__main__":
    main()
