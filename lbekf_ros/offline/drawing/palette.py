"""The colours of the figures and of the RViz markers. Tuples are RGB, from 0 to 1."""

import numpy as np

# Text and outlines, from dark to light.
INK, SLATE, FAINT = "#23272f", "#5b6270", "#aab1bd"
GRID = "#e4e7ec"

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE)

# An agent's colour, from the first label in the band to the last. The ramp avoids the colours
# below, which each have a meaning.
LABEL_RAMP = np.array([(70, 125, 245), (0, 170, 200), (30, 175, 100), (150, 190, 20)]) / 255
STALE_COLOUR = (0.6, 0.6, 0.6)
AMBIGUOUS_COLOUR = (1.0, 0.55, 0.0)
SUSPECT_COLOUR = (0.92, 0.1, 0.14)
BEACON_COLOUR = (0.95, 0.72, 0.05)
DENSE_COLOUR = (0.95, 0.3, 0.65)  # the dense reference filter
DENIED_COLOUR = (0.65, 0.45, 0.3)  # zones without GPS
