"""Whole jobs: a run with its checkpoints and replay, cohorts, and reader studies."""
