"""What each part of EMORe+ contributes, and whether the default λ suits other noise levels.

python benchmarks/ablation.py
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from plain import PLAIN
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.truth import score
from emore.methods.plus import method
from emore.methods.plus.episodes import EpisodeModel
from emore.methods.plus.regating import Lines
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.preprocess.pipeline import prepare
from emore.preprocess.prepared import Prepared
from emore.workflows.run import completed

SEEDS = (101, 102)
CASES = {"50% motion": {"motion": 0.5}, "coughs": {"motion": 0, "coughs": 15}}


def without(part: str) -> object:
    """A context in which EMORe+ lacks `part`."""
    replacements = {
        "pose from the self-gating lines": (Lines, "of", lambda *_: None),
        "second gating": (Lines, "regated", lambda _, gating: gating),
        "second coil maps": (Prepared, "recalibrated", lambda self, *_: self),
        "soft bin borders": (
            method,
            "bin_prior",
            lambda gating, rows, _: gating.assignment(rows),
        ),
        "scale by radius": (EpisodeModel, "usual_misfit", lambda _, misfit: np.ones_like(misfit)),
        "chain over time": (
            EpisodeModel,
            "episode_probability",
            lambda self, _: 1.0 * (self.suspicion > 0),
        ),
    }
    return patch.object(*replacements[part]) if part in replacements else nullcontext()


PARTS = (
    "nothing",
    "pose from the self-gating lines",
    "second gating",
    "second coil maps",
    "soft bin borders",
    "scale by radius",
    "chain over time",
)


def ablate(changes: dict[str, float]) -> np.ndarray:
    """Per part left out: PSNR, PSNR in the heart, and corrupt and clean weight rejected in %."""
    phantom, rows = simulate(replace(PRESETS["small"], **changes)), []
    prepared = prepare(phantom.scan, PLAIN)
    for part in PARTS:
        with without(part), threadpool_limits(1):
            run = emore.Run(prepared, None, "emore-plus", device="cpu", threads=1)
            result = completed(run)
        s = score(result, "emore-plus", phantom.truth, ssim=False)
        rows.append((s.psnr, s.heart_psnr, 100 * s.corrupt_rejected, 100 * s.clean_rejected))
    return np.array(rows)


def smoothing(snr_db: float) -> str:
    phantom, cells = simulate(replace(PRESETS["small"], motion=0, seed=101, snr_db=snr_db)), []
    for factor in (0.5, 1, 2):
        lambdas = {
            n: factor * getattr(emore.Params(), n) for n in ("lambda_s", "lambda_c", "lambda_r")
        }
        with threadpool_limits(1):
            result = emore.reconstruct(
                phantom.scan, PLAIN.updated(**lambdas), "cs", device="cpu", threads=1
            )
        cells.append(f"{score(result, 'cs', phantom.truth, ssim=False).psnr:.1f}")
    return f"| {snr_db} dB | {' | '.join(cells)} |"


def main() -> None:
    with ProcessPoolExecutor() as pool:
        means = [
            np.mean(list(pool.map(ablate, [{**changes, "seed": seed} for seed in SEEDS])), axis=0)
            for changes in CASES.values()
        ]
        print(f"| Left out | {' | '.join(CASES)} |")
        for part, *rows in zip(PARTS, *means, strict=True):
            cells = ("{:.1f} / {:.1f} dB; {:.1f} / {:.1f}%".format(*row) for row in rows)
            print(f"| {part} | {' | '.join(cells)} |")
        print("| SNR | λ ÷ 2 | λ | λ × 2 |", *pool.map(smoothing, (15, 22, 30, 38)), sep="\n")


if __name__ == "__main__":
    main()
