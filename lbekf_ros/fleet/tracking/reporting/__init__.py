"""The report stage: the pipeline's state as estimates, learned values and warnings."""
