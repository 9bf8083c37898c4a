"""Scores, clusters, pictures and the report: everything that reads a result."""
