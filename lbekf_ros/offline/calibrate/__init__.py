"""`lbekf calibrate`: a fleet file with what a log has taught."""
