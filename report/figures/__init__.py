"""Matplotlib figures of the counts, of a fit and of an out-of-sample test."""
