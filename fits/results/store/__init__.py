"""A fit on disk: the fit file, its older formats, and the folder of results."""
