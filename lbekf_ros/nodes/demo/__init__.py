"""`lbekf demo`: a scenario as child processes, and a node that scores them."""
