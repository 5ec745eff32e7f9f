"""The paper's evaluation, a file a part. docs/paper.md has the results."""
