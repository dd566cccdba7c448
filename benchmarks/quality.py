"""Image quality of CS, EMORe and EMORe+ against the oracle, on the `small` phantom.

    python benchmarks/quality.py CACHE [--data FOLDER] [--seeds 101 102] [--cases 20% coughs]

Every score is kept in the folder CACHE, so an interrupted run goes on; empty it after a change.
FOLDER holds the public anatomy and physiology that docs/phantom.md lists.
"""

import argparse
import json
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.truth import score
from emore.phantom.oracle import oracle_scan
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.utils.threads import available_threads

METHODS = ("oracle", "cs", "emore", "emore-plus")


def cases(data: Path | None) -> dict[str, dict[str, Any]]:
    """Changes to the `small` preset, by name."""
    made_up: dict[str, dict[str, Any]] = {
        **{f"{percent}%": {"motion": percent / 100} for percent in (0, 20, 40, 50, 60, 70)},
        "coughs": {"motion": 0, "coughs": 15},
        "deep-breaths": {"motion": 0, "deep_breaths": 4},
        "drift": {"motion": 0, "drift_mm": 10},
        "shift": {"motion": 0, "shift": 0.4},
        "spikes": {"motion": 0, "spikes": 0.01},
        "15dB": {"snr_db": 15},
    }
    if data is None:
        return made_up
    real = {
        "anatomy": data / "anatomy/short_axis_cine.nii.gz",
        "breathing": data / "physiology/respiration.csv",
    }
    rhythms = ("sinus", "ectopic", "atrial_fibrillation")
    return made_up | {
        name: {**real, "beats": data / f"physiology/beats_{name}.csv"} for name in rhythms
    }


def measure(
    stem: Path, changes: dict[str, Any], methods: list[str], params: emore.Params | None = None
) -> dict[str, dict[str, float]]:
    """Scores and processor seconds of each method on one scan."""
    paths = {method: stem.with_name(f"{stem.name}_{method}.json") for method in methods}
    missing = [method for method, path in paths.items() if not path.exists()]
    phantom = simulate(replace(PRESETS["small"], **changes)) if missing else None
    for method in missing:
        scan = oracle_scan(phantom) if method == "oracle" else replace(phantom.scan)
        name, began = "cs" if method == "oracle" else method, time.process_time()
        with threadpool_limits(1):
            result = emore.reconstruct(scan, params, name, device="cpu", threads=1)
            seconds = time.process_time() - began
            scores = asdict(score(result, name, phantom.truth, ssim=False))
        paths[method].write_text(json.dumps({**scores, "seconds": seconds}))
    return {method: json.loads(path.read_text()) for method, path in paths.items()}


def table_row(case: str, scans: list[dict[str, dict[str, float]]]) -> str:
    """Means over the seeds, with the worst in brackets."""

    def of(method: str, name: str) -> np.ndarray:
        return np.array([scan.get(method, {}).get(name, np.nan) for scan in scans])

    def lead(method: str, other: str, name: str = "psnr") -> np.ndarray:
        return of(method, name) - of(other, name)

    def cell(values: np.ndarray, worst: Any = np.min, digits: int = 1) -> str:
        text = f"{values.mean():.{digits}f} ({worst(values):.{digits}f})"
        return "–" if np.isnan(values).any() else text

    plus = "emore-plus"
    cells = [
        case,
        f"{of('cs', 'psnr').mean():.1f}",
        cell(lead("emore", "cs")),
        cell(np.minimum(lead(plus, "emore"), lead(plus, "cs"))),
        cell(lead(plus, "oracle")),
        cell(lead(plus, "oracle", "heart_psnr")),
        cell(100 * of(plus, "corrupt_rejected")),
        cell(100 * of(plus, "clean_rejected"), np.max),
        cell(lead(plus, "cs", "brier"), np.max, 2),
        f"{of(plus, 'seconds').sum() / of('emore', 'seconds').sum():.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104, 105])
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    parser.add_argument("--processes", type=int, default=available_threads())
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    known = cases(options.data)
    print(
        "| Case | CS, dB | EMORe − CS | EMORe+ − the better of those | EMORe+ − oracle | In the "
        "heart | Corrupt rejected, % | Clean rejected, % | Brier − gating's | Time ÷ EMORe's |"
    )
    print("|---" * 10 + "|")
    with ProcessPoolExecutor(options.processes) as pool:
        jobs = {
            case: [
                pool.submit(
                    measure,
                    options.cache / f"{case}_{seed}",
                    {**known[case], "seed": seed},
                    options.methods,
                )
                for seed in options.seeds
            ]
            for case in options.cases or known
        }
        for case, futures in jobs.items():
            print(table_row(case, [future.result() for future in futures]), flush=True)


if __name__ == "__main__":
    main()
