"""Hiding small counts before a fit, and finding the columns that would give them away."""
