"""The training loop, and the export to ONNX."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from .unet import UNet

# Gives (batch, 1 + label, ...) images with their labels, and (batch, label) weights in the loss.
Batches = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]

_REPORT_EVERY = 250


def fit(network: UNet, batches: Batches, steps: int, rate: float, checkpoint: Path) -> None:
    """One cycle of AdamW up to the learning `rate`. It goes on from `checkpoint`, if any."""
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.06)
    parts = {"network": network, "optimiser": optimiser, "schedule": schedule}
    if checkpoint.exists():
        for name, state in torch.load(checkpoint).items():
            parts[name].load_state_dict(state)
    losses = []
    for step in range(schedule.last_epoch + 1, steps + 1):
        views, weights = map(torch.from_numpy, batches(np.random.default_rng([2, steps, step])))
        loss = _loss(network(views[:, :1]), views[:, 1:], weights)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % _REPORT_EVERY == 0 or step == steps:
            print(
                f"Step {step} of {steps}: loss {np.mean(losses[-_REPORT_EVERY:]):.4f}", flush=True
            )
            partial = checkpoint.with_suffix(".partial")
            torch.save({name: part.state_dict() for name, part in parts.items()}, partial)
            partial.replace(checkpoint)


def export(network: UNet, path: Path) -> None:
    """Write it for onnxruntime, for images of any size."""
    # The older exporter needs nothing but the onnx package.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 1, 16, 64, 64),),
            path,
            input_names=["image"],
            output_names=["log_odds"],
            dynamic_axes={
                name: {2: "slices", 3: "rows", 4: "columns"} for name in ("image", "log_odds")
            },
            dynamo=False,
        )


def _loss(log_odds: torch.Tensor, labels: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """Cross-entropy and squared error, each against the label's size.

    Both are least at a voxel's true share, so that shares add up to an unbiased volume, which
    they would not with a Dice loss. The division lets a small cavity count like a large one.
    """
    voxels = (2, 3, 4)
    entropy = binary_cross_entropy_with_logits(log_odds, labels, reduction="none")
    errors = (entropy + 2 * (log_odds.sigmoid() - labels) ** 2).mean(voxels)
    sizes = labels[:, :1].mean(voxels) + 0.03
    return (weights * errors / sizes).sum() / weights.sum()
