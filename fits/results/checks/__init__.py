"""Whether a fit can be trusted: its convergence, its predictive checks, and the advice that follows."""
