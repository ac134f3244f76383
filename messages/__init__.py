"""How arealis words what it tells a user: refusals, suggestions and numbers."""
