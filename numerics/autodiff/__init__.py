"""Reverse-mode differentiation of array arithmetic. It knows nothing of maps or counts."""
