"""Strata as dimensions of a panel: their labels, age bands, and the panel with them summed."""
