"""A fit's draws: the fields and parameters that are stored, and what is rebuilt from them."""
