"""One module for each file format. Each describes what is stored, and converts nothing."""
