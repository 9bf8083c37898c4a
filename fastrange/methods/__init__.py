"""Estimators and calibration on NumPy arrays. No files and no dask."""
