"""What is stored or sent: model files, states and JSON, with a migration for each older version."""
