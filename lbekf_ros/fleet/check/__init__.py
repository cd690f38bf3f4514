"""`lbekf check`: what a fleet file sets up, and what that will give."""
