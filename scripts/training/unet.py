"""One U-Net in two shapes: for short-axis slices, and for a coarse 3D image."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import nn


def _layer(inputs: int, outputs: int, dimensions: int) -> nn.Sequential:
    convolution, norm = (
        (nn.Conv2d, nn.BatchNorm2d) if dimensions == 2 else (nn.Conv3d, nn.BatchNorm3d)
    )
    return nn.Sequential(
        convolution(inputs, outputs, 3, padding=1, bias=False), norm(outputs), nn.ReLU(inplace=True)
    )


class _Block(nn.Module):
    """Layers at one resolution. With `across`, each slice sees its neighbours after the first."""

    def __init__(self, inputs: int, width: int, count: int, dimensions: int, across: bool) -> None:
        super().__init__()
        self.first = _layer(inputs, width, dimensions)
        self.rest = nn.Sequential(*(_layer(width, width, dimensions) for _ in range(count - 1)))
        self.across = None
        if across:
            mixing = nn.Conv2d(width, width, (3, 1), padding=(1, 0), bias=False)
            self.across = nn.Sequential(mixing, nn.BatchNorm2d(width), nn.ReLU(inplace=True))

    def forward(self, features: torch.Tensor, stacks: int) -> torch.Tensor:
        features = self.first(features)
        if self.across is not None:
            # Each stack becomes one picture, with a row for every slice.
            _, width, rows, columns = features.shape
            pictures = features.permute(0, 2, 3, 1).reshape(stacks, -1, rows * columns, width)
            mixed = self.across(pictures.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
            features = features + mixed.reshape(-1, rows, columns, width).permute(0, 3, 1, 2)
        return self.rest(features)


class UNet(nn.Module):
    """From (batch, 1, slice, row, column) brightness to the log odds of each label.

    Args:
        widths: Channels at each resolution, from the finest on.
        labels: How many there are.
        dimensions: 3 treats slices as it does rows. 2 works slice by slice, and looks across them
            only at its coarser resolutions, so there may be any number, of any thickness.
    """

    def __init__(self, widths: Sequence[int], labels: int, dimensions: int) -> None:
        super().__init__()
        self.by_slice = dimensions == 2
        convolution = nn.Conv2d if self.by_slice else nn.Conv3d

        def block(inputs: int, width: int, count: int) -> _Block:
            return _Block(inputs, width, count, dimensions, self.by_slice and width > widths[1])

        self.down = nn.ModuleList(block(*pair, 2) for pair in pairwise((1, *widths)))
        self.pool = nn.MaxPool2d(2) if self.by_slice else nn.MaxPool3d(2)
        self.narrow = nn.ModuleList(
            convolution(coarse, fine, 1) for fine, coarse in pairwise(widths)
        )
        self.up = nn.ModuleList(block(width, width, 1) for width in widths[:-1])
        self.head = convolution(widths[0], labels, 1)
        nn.init.constant_(self.head.bias, -3.0)  # Most voxels are background.
        # With the channels last in memory, a CPU is faster.
        self.to(memory_format=torch.channels_last if self.by_slice else torch.channels_last_3d)

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        stacks, _, _, rows, columns = image.shape
        features = image.reshape(-1, 1, rows, columns) if self.by_slice else image
        features, skipped = self.down[0](features, stacks), []
        for block in self.down[1:]:
            skipped.append(features)
            features = block(self.pool(features), stacks)
        for narrow, block in zip(self.narrow[::-1], self.up[::-1], strict=True):
            enlarged = nn.functional.interpolate(narrow(features), scale_factor=2)
            features = block(enlarged + skipped.pop(), stacks)
        log_odds = self.head(features)
        if self.by_slice:
            return log_odds.reshape(stacks, -1, self.head.out_channels, rows, columns).transpose(
                1, 2
            )
        return log_odds
