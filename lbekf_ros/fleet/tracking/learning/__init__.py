"""What the filter estimates beside the robots: calibration, geometry and lasting errors."""
