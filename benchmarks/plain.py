"""The settings that several benchmarks compare with."""

import emore

# Total variation with fixed λ, run until it converges, and displaced data rejected.
PLAIN = emore.Params(
    proxy=False, tolerance=1e-5, regulariser="tv", follow_misfit=False, correct_motion=False
)
