"""Fixed-interval smoothing of what a `FleetFilter` did: a tape of it, and a pass backwards."""
