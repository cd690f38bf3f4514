"""The ways to hold the fleet's covariance. `interface` says what the filter asks of each."""
