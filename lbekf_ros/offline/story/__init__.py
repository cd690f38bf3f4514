"""What happened in a replay, and when. Nothing here grows with the length of the log."""
