"""Every benchmark, defined once for asv, pytest-benchmark and the table in the docs."""
