"""Compares estimates with the truth, for a replay, the live demo and simulated runs."""
