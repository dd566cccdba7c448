"""The settings that several benchmarks compare with."""

import emore

# The paper's Algorithm 1 on the whole image, run until it converges. EMORe+ then has the same
# regulariser and λ as the others, and rejects displaced data without correcting them.
PLAIN = emore.Params(
    proxy=False,
    regularised_start=False,
    regulariser="tv",
    follow_misfit=False,
    correct_motion=False,
)
