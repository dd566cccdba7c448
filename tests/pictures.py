"""What is in a picture."""

import numpy as np
from PIL import Image, ImageColor


def has_colour(picture, colour):
    """Whether a PIL image or a widget's picture has pixels of about this colour."""
    if not isinstance(picture, Image.Image):
        picture = Image.fromqpixmap(picture.grab())
    difference = np.array(picture.convert("RGB"), int) - ImageColor.getrgb(colour)
    return (np.abs(difference).max(axis=-1) < 24).sum() > 20
