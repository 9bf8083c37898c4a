"""Compiled loops: arrays in, arrays out. No files and no dask."""
