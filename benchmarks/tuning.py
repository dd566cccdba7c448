"""Whether the held-out misfit, auto-tune, the preview and EMORe+'s own λ do what they are for.

    python benchmarks/tuning.py --data FOLDER [--seed 102] [--cases film-30 phantom-20]

Each method runs over a grid of settings, in full and as a preview. The true error is that of the
`small` phantom on an ordinary scanner, or of the filmed scan's frames against the nearest bin.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.film import score_film
from emore.data.params import LAMBDAS
from emore.phantom.film import Film, film

CASES = ("phantom-0", "phantom-20", "phantom-40", "film-10", "film-20", "film-30", "film-40")
TAUS = (3, 6, 12)
FACTORS = (0.5, 2, 8)
CS_FACTORS = (0.5, 2, 8, 32)


@dataclass
class Outcome:
    psnr: float
    held_out: float
    rejected: float
    clean_rejected: float


def simulated(case: str, data: Path, seed: int) -> Film | emore.Phantom:
    kind, value = case.split("-")
    if kind == "phantom":
        return emore.simulate(
            emore.PhantomSpec.preset(
                "small", ordinary_scanner=True, motion=int(value) / 100, seed=seed
            )
        )
    return film(
        emore.PhantomSpec(
            shape=(48, 48, 12),
            readouts=18_000,
            motion=0,
            snr_db=int(value),
            seed=seed,
            anatomy=data / "anatomy" / "free_breathing_cine.npz",
            noise_scan=True,
        )
    )


def setting(tau: float, factor: float) -> emore.Params:
    lambdas = {name: factor * getattr(emore.Params(), name) for name in LAMBDAS}
    return emore.Params(tau=tau, follow_misfit=False, **lambdas)


def row(case: str, data: Path, seed: int) -> str:
    source = simulated(case, data, seed)
    prepared = emore.prepare_scan(source.scan)

    def run(method: str, params: emore.Params) -> Outcome:
        with threadpool_limits(1):
            result = emore.reconstruct(prepared, params, method, device="cpu", threads=1)
        held_out, rejected = result[method].held_out, result[method].history[-1].rejected
        if params.preview:
            return Outcome(np.nan, held_out, rejected, np.nan)
        if isinstance(source, Film):
            return Outcome(
                score_film(result, method, source).nearest_bin, held_out, rejected, rejected
            )
        scores = emore.score(result, method, source.truth, ssim=False)
        return Outcome(scores.psnr, held_out, rejected, scores.clean_rejected)

    grid = [setting(*values) for values in itertools.product(TAUS, FACTORS)]
    paper = [run("emore", params) for params in grid]
    previews = [run("emore", params.updated(preview=True)) for params in grid]
    cs, plus = ([run(name, setting(3, k)) for k in CS_FACTORS] for name in ("cs", "emore-plus"))
    tuned = run("emore", emore.Params(auto_tune=True))
    default = run("emore-plus", emore.Params())

    def best(outcomes: list[Outcome]) -> float:
        return max(outcome.psnr for outcome in outcomes)

    def verdict(outcome: Outcome, own: list[Outcome]) -> str:
        against = f"{outcome.psnr - best(own):+.1f}, {outcome.psnr - best(cs):+.1f}"
        return f"{outcome.psnr:.1f} ({against}); {outcome.clean_rejected:.0%}"

    def ranking(outcomes: list[Outcome]) -> float:
        errors = [-one.psnr for one in outcomes]
        return spearmanr(errors, [one.held_out for one in outcomes]).statistic

    gaps = [abs(one.rejected - other.rejected) for one, other in zip(paper, previews, strict=True)]
    places = [
        np.unravel_index(index, (len(TAUS), len(FACTORS)))
        for index in (
            np.argmax([one.psnr for one in paper]),
            np.argmin([one.held_out for one in previews]),
        )
    ]
    cells = [
        case,
        f"{ranking(paper + cs):.2f} ({ranking(paper + cs + plus):.2f})",
        f"{best(cs):.1f}",
        verdict(tuned, paper),
        verdict(default, plus),
        f"{100 * np.median(gaps):.0f} ({100 * max(gaps):.0f})",
        f"{np.abs(np.subtract(*places)).max()}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=102)
    parser.add_argument("--cases", nargs="+", default=CASES, choices=CASES)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    print(
        "| Scan | Spearman | Best CS, dB | Auto-tuned EMORe | Default EMORe+ "
        "| Preview's rejected share, points off | Its best setting, steps off |"
    )
    print("|---" * 7 + "|")
    with ProcessPoolExecutor(options.processes) as pool:
        for line in pool.map(partial(row, data=options.data, seed=options.seed), options.cases):
            print(line, flush=True)


if __name__ == "__main__":
    main()
