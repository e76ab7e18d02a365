"""Grids of flows over plants, seeds, fields, γ and σ.

run        `sweep` itself, here or on an executor
executors  threads, processes and Dask
plants     the problems, from files and functions
grid       the cases
identity   the digest by which a case is recognized
work       a batch of cases on one worker
journal    finished cases on disk
table      the result
"""
