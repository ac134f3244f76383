"""Rows that are totals of other rows, which would count each case twice."""
