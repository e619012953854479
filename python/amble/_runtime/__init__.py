"""Threads, progress, Dask, optional extras, and saved models."""
