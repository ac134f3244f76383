"""Reparameterisations that bring the hyperparameters' posterior close to a standard normal."""
