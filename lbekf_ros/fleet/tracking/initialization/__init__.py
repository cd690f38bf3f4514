"""Finding robots: from declared starts, from the range graph, or one by one. It changes none."""
