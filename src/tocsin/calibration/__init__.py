"""P-values, run-length theory and thresholds."""
