"""Robust least squares on the filter's own batches: the losses, the solver, and rival solutions."""
