"""The way of a row through one stream: scores, the statistic, incidents, blame and outages."""
