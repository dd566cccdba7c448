"""Numbers from images: ventricular function, image quality and statistics."""
