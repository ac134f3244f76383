"""The nested Laplace engine (Rue, Martino and Chopin 2009).

latent, coupling, border        the latent Gaussian vector: its design and its prior precision
fronts, elimination, gaussian   its Gaussian approximation, by a sparse factorisation
marginal                        the hyperparameters' approximate posterior, and its gradient
search, modes                   that posterior's mode and curvature, and any other modes
integration                     importance sampling over the hyperparameters
approximation, checks, engine   the draws, and whether they can be trusted
"""

from .engine import Laplace

__all__ = ["Laplace"]
