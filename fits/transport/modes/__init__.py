"""Posteriors with several modes: where to look for them, and how to cut one into a part for each."""
