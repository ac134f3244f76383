"""The tables and the page that compare a study's finished jobs."""
