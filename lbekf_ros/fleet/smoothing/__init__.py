"""The best paths after a run: the filter's, revised by all later readings."""
