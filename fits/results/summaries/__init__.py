"""What the draws come to: estimates, convergence, criteria, shares and sensitivity to the priors."""
