"""Maps from standard normal coordinates to one component's coefficients (partial non-centring).

`base` has what they share. `by_modes` serves small maps, `by_areas` large ones, and `by_cells` outbreaks.
A mode is here an eigenvector of a prior, and not a peak of the posterior.
"""
