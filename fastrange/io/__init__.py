"""File formats in, stores out."""
