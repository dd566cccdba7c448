"""Image quality of CS, EMORe and EMORe+ against tuned CS and the oracle, on the `small` phantom.

    python benchmarks/quality.py CACHE [--data FOLDER] [--seeds 101 102] [--cases 20% coughs]
                                 [--plot FILE.png]

Every score is kept in the folder CACHE, so an interrupted run goes on; empty it after a change.
FOLDER holds the public anatomy and physiology that docs/phantom.md lists.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.truth import score
from emore.data.method_table import METHOD_COLOURS
from emore.phantom.oracle import oracle_scan
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.utils.threads import available_threads

# The oracle is CS with the true bins and without the corrupt readouts.
LABELS = {
    "cs": "CS",
    "tuned-cs": "Auto-tuned CS",
    "emore": "EMORe",
    "emore-plus": "EMORe+",
    "oracle": "Oracle",
}
COLOURS = {**METHOD_COLOURS, "tuned-cs": "#1c4a78", "oracle": "#808080"}
Scores = dict[str, dict[str, float]]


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
    stem: Path, changes: dict[str, Any], methods: list[str], params: emore.Params
) -> Scores:
    """The scores of each method on one scan."""
    paths = {method: stem.with_name(f"{stem.name}_{method}.json") for method in methods}
    missing = [method for method, path in paths.items() if not path.exists()]
    phantom = simulate(replace(PRESETS["small"], **changes)) if missing else None
    for method in missing:
        scan = oracle_scan(phantom) if method == "oracle" else phantom.scan
        name = method if method.startswith("emore") else "cs"
        own = params.updated(auto_tune=method == "tuned-cs")
        with threadpool_limits(1):
            result = emore.reconstruct(scan, own, name, device="cpu", threads=1)
            scores = asdict(score(result, name, phantom.truth, ssim=False))
        paths[method].write_text(json.dumps(scores))
    return {method: json.loads(path.read_text()) for method, path in paths.items()}


def mean(scans: list[Scores], method: str, name: str) -> float:
    return float(np.mean([scan[method][name] for scan in scans]))


def table(by_case: dict[str, list[Scores]], name: str) -> str:
    """The mean of one score over the seeds, with a row per case and a column per method."""
    rows = [["Case", *LABELS.values()], ["---"] * (1 + len(LABELS))]
    for case, scans in by_case.items():
        rows.append([case, *(f"{mean(scans, method, name):.1f}" for method in LABELS)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def plot(by_case: dict[str, list[Scores]]) -> Figure:
    """Every seed's PSNR as a dot, for the whole volume and for the heart."""
    figure = Figure((9, 3.6), layout="constrained")
    titles = {"psnr": "Whole volume", "heart_psnr": "Heart"}
    for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        for column, (method, label) in enumerate(LABELS.items()):
            values = [[scan[method][name] for scan in scans] for scans in by_case.values()]
            places = np.arange(len(by_case)) + 0.13 * (column - len(LABELS) // 2)
            dots = axes.plot(places, values, "o", color=COLOURS[method], markersize=5)
            dots[0].set_label(label)
        axes.set_xticks(range(len(by_case)), list(by_case), rotation=30, ha="right")
        axes.set(title=title, ylabel="PSNR, dB")
        axes.grid(axis="y", alpha=0.3)
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104, 105])
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--processes", type=int, default=available_threads())
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    known = cases(options.data)
    with ProcessPoolExecutor(options.processes) as pool:
        jobs = {
            case: [
                pool.submit(
                    measure,
                    options.cache / f"{case}_{seed}",
                    {**known[case], "seed": seed},
                    list(LABELS),
                    emore.Params(),
                )
                for seed in options.seeds
            ]
            for case in options.cases or known
        }
        by_case = {case: [job.result() for job in seeds] for case, seeds in jobs.items()}
    print("PSNR of the whole volume, in dB:", table(by_case, "psnr"), sep="\n")
    print("PSNR in the heart, in dB:", table(by_case, "heart_psnr"), sep="\n")
    if options.plot:
        plot(by_case).savefig(options.plot, dpi=110)


if __name__ == "__main__":
    main()
