"""Finding what the filter does not know: places, headings, and how frames lie to each other."""
