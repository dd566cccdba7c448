"""Other programs' cine images, as results to review and to compare with. No identifier is kept."""
