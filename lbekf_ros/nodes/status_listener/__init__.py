"""The node behind `lbekf status`."""
