"""Self-gating against the truth, over motion of 0–40%, 45–130 beats a minute and TR of 3–5 ms.

python benchmarks/gating.py [--first-seed 101] [--count 20]
"""

import argparse
from dataclasses import replace

import numpy as np

from emore import Params
from emore.analysis.metrics.truth import gating_accuracy
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.preprocess.survey import survey_scan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--count", type=int, default=20)
    options = parser.parse_args()
    random = np.random.default_rng(options.first_seed)
    ranges = ((0, 0.4), (45, 130), (0.003, 0.005))
    draws = zip(
        *(random.permutation(np.linspace(*ends, options.count)) for ends in ranges), strict=True
    )
    print("seed motion rate TR/ms  bin 0 is end-expiration  within one bin  warnings")
    shares = []
    for seed, (motion, rate, tr) in enumerate(draws, start=options.first_seed):
        phantom = simulate(
            replace(PRESETS["small"], seed=seed, motion=motion, heart_rate=rate, tr=tr)
        )
        gating = survey_scan(phantom.scan).gate(Params())
        ordered, share = gating_accuracy(gating, phantom.truth)
        shares.append(share)
        print(
            f"{seed} {motion:6.0%} {rate:4.0f} {1000 * tr:5.1f} {ordered!s:>8} "
            f"{share:25.1%} {len(gating.warnings):8}",
            flush=True,
        )
    print(f"Within one cardiac bin: mean {np.mean(shares):.1%}, worst {min(shares):.1%}")


if __name__ == "__main__":
    main()
