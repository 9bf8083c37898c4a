"""Tiles, the dask graph, the thread budget, resume and batch."""
