"""Drafting a crosswalk: the names of the tables that the map lacks, and the areas that they may stand for.

Nothing here runs during a fit. The draft is a file for the user to read, correct and pass as a crosswalk.
"""
