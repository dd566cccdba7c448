"""What each effect of a real scanner costs, with a still patient, against a perfect scanner.

    python benchmarks/scanner.py CACHE [--data FOLDER] [--seeds 201 202] [--cases fading]

Every score is kept in the folder CACHE, so an interrupted run goes on; empty it after a change.
FOLDER holds the public anatomy and physiology that docs/phantom.md lists.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from plain import PLAIN
from quality import measure

from emore.phantom.spec import ORDINARY_SCANNER
from emore.utils.threads import available_threads

METHODS = ["cs", "emore", "emore-plus"]
EFFECTS: dict[str, dict[str, Any]] = {
    "steady-state": {"steady_state": 2.0},
    "fading": {"fading": 0.25},
    "phase-drift": {"phase_drift": 0.3},
    "gain-drift": {"gain_drift": 0.1},
    "eddy-currents": {"eddy_currents": 0.1},
    "inflow": {"inflow": 0.04},
    "correlated-noise": {"noise_correlation": 0.45, "noise_scan": False},
    "interference": {"interference": 4.0},
    "pilot-tone": {"pilot_tone": 20.0},
    "ordinary": dict(ORDINARY_SCANNER),
}


def cases(data: Path | None) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """By name, the subject and the scanner's effects on their scan."""
    still = {"motion": 0}
    known = {name: (still, effects) for name, effects in EFFECTS.items()}
    for name, factor in (("half", 0.5), ("twice", 2.0)):
        sizes = ("steady_state", "fading", "phase_drift", "eddy_currents", "inflow")
        scaled = {size: factor * ORDINARY_SCANNER[size] for size in sizes}
        known[f"ordinary-{name}"] = (still, {**ORDINARY_SCANNER, **scaled})
    known["ordinary-20%-motion"] = ({"motion": 0.2}, dict(ORDINARY_SCANNER))
    if data is not None:
        real = {
            "anatomy": data / "anatomy/short_axis_cine.nii.gz",
            "breathing": data / "physiology/respiration.csv",
            "beats": data / "physiology/beats_sinus.csv",
        }
        known["ordinary-real-anatomy"] = (still | real, dict(ORDINARY_SCANNER))
    return known


def table_row(case: str, perfect: list[dict[str, Any]], faulty: list[dict[str, Any]]) -> str:
    """Means over the seeds, with the worst in brackets."""

    def of(scans: list[dict[str, Any]], method: str, name: str = "psnr") -> np.ndarray:
        return np.array([scan[method][name] for scan in scans])

    def cell(values: np.ndarray, worst: Any) -> str:
        return f"{values.mean():z.1f} ({worst(values):z.1f})"

    cells = [
        case,
        *(cell(of(perfect, method) - of(faulty, method), np.max) for method in METHODS),
        cell(of(faulty, "emore-plus") - of(faulty, "emore"), np.min),
        cell(100 * of(faulty, "emore-plus", "clean_rejected"), np.max),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[201, 202, 203, 204, 205])
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--processes", type=int, default=available_threads())
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    known = cases(options.data)
    print(
        "| Effect | Cost to CS, dB | To EMORe | To EMORe+ | EMORe+ − EMORe "
        "| Clean data that EMORe+ rejects, % |"
    )
    print("|---" * 6 + "|")
    with ProcessPoolExecutor(options.processes) as pool:
        jobs: dict[str, list[Any]] = {}

        def scores(name: str, changes: dict[str, Any]) -> list[Any]:
            if name not in jobs:
                jobs[name] = [
                    pool.submit(
                        measure,
                        options.cache / f"{name}_{seed}",
                        changes | {"seed": seed},
                        METHODS,
                        PLAIN,
                    )
                    for seed in options.seeds
                ]
            return jobs[name]

        pairs = {}
        for case in options.cases or known:
            subject, effects = known[case]
            name = f"perfect-{subject['motion']}-{'real' if 'anatomy' in subject else 'drawn'}"
            pairs[case] = (scores(name, subject), scores(case, subject | effects))
        for case, pair in pairs.items():
            perfect, faulty = ([job.result() for job in part] for part in pair)
            print(table_row(case, perfect, faulty), flush=True)


if __name__ == "__main__":
    main()
