"""CSV logs as readings. `csv_log` opens one, and `shapes` tells what its files look like."""
