"""Finding and removing what an imperfect scanner adds to the signal."""
