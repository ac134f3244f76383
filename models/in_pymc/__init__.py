"""A description as PyMC variables. PyMC is imported only when one of these modules is used."""
