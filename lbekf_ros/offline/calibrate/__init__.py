"""`lbekf calibrate`: writes a fleet file with the values learned from a log."""
