"""Dask collections and clusters. Nothing here imports Dask until it meets one of them."""
