"""Whole training jobs: a run, DAgger and a hyperparameter search."""
