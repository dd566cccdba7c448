"""Review, Tune and Function: which panels each shows, and the panels that only one has."""
