"""Working out the trajectory of a radial scan whose file stores none."""
