"""The monitor stage: each sensor's noise, and which faults explain the innovations."""
