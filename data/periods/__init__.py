"""Periods of time: reading their labels, putting them in order, and their place in the calendar."""
