"""A job, and the folder that keeps finished jobs so that a study can resume."""
