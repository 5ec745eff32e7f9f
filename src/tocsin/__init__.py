"""Real-time anomaly detection for high-dimensional streams."""
