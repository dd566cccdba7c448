"""Reconstruct a scan that you hold as arrays, and plot a frame and the outlier weights.

python examples/scan_from_arrays.py    writes frame_and_weights.png
"""

import matplotlib.pyplot as plt
import numpy as np

import emore

# A phantom stands in for your data. Replace these five values by your own.
simulated = emore.simulate(emore.PhantomSpec.preset("small", motion=0.2)).scan
readouts = simulated.readouts[:]  # complex (readout, coil, sample), in the order acquired
ky, kz = simulated.ky, simulated.kz  # per readout, counted from 0
phase_matrix = simulated.phase_matrix  # the grid along y and z
tr = 0.004  # seconds

scan = emore.Scan(
    readouts=readouts,
    ky=ky,
    kz=kz,
    phase_matrix=phase_matrix,
    times=np.arange(len(readouts)) * tr,
    geometry=emore.Geometry(voxel_mm=simulated.geometry.voxel_mm),
)
result = emore.reconstruct(scan, emore.Params(max_iterations=12), methods=["cs", "emore"])
for warning in result.warnings:
    print("Warning:", warning)

figure, axes = plt.subplot_mosaic(
    [["cs", "emore"], ["weights", "weights"]], height_ratios=(2, 1), layout="constrained"
)
for method in result:
    # The image is (respiratory, cardiac, x, y, z), and bin (0, 0) starts a beat at end-expiration.
    volume = np.abs(result[method].image[0, 0])
    axes[method].imshow(volume[:, :, volume.shape[2] // 2], cmap="gray", interpolation="bicubic")
    axes[method].set(title=method, xticks=[], yticks=[])
axes["weights"].plot(scan.times, result["emore"].outlier_weight, ".", markersize=1)
axes["weights"].set(xlabel="Time (s)", ylabel="Outlier weight")
figure.savefig("frame_and_weights.png", dpi=110)
print(f"EMORe rejected {np.nanmean(result['emore'].outlier_weight):.0%} of the readouts.")
