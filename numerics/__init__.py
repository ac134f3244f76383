"""Numerical tools that know nothing of maps: sparse Cholesky factors, gradients, sorting and PSIS."""
