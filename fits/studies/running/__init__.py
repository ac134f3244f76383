"""Fitting jobs in this process, in local workers or on Dask, and showing how far they have come."""
