"""`lbekf status`: `board` merges the nodes' reports, `table` draws them, `command` runs both."""
