"""Batches of fits: the study file, its jobs, their folders, and the tables that compare them."""
