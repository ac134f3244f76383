"""Our priors as PyMC variables, in a factory's model or in the user's own, and the reading of such a model.

Only the modules of this package import PyMC, and only when they are used.
"""
