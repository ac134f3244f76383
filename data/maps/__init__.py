"""Maps and neighbour files, and the areas' shapes."""
