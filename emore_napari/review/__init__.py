"""The images: what is shown, how it plays, and what the mouse and keys do to it."""
