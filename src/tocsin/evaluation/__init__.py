"""Measuring detectors: simulations, rivals and the paper's experiments."""
