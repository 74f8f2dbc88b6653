"""Runs jobs in chunks, on threads or on a Dask cluster."""
