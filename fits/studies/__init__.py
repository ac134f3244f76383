"""Batches of fits. `batch.run_study` takes a study through these steps:

1. `planning` reads the study file and expands it into jobs.
2. `jobs` says what a job is, which files it writes, and whether a folder holds it already.
3. `running` fits the unfinished jobs, on this machine or on a cluster.
4. `comparing` ranks the finished ones, and writes the tables and the page.

`validation` is an out-of-sample test, whose refits are jobs too.
"""
