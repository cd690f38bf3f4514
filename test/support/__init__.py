"""Fixtures, reference implementations and peer programs that the tests share."""
