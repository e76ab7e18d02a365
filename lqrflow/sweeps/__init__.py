"""Grids of flows over plants, seeds, fields, γ and σ.

run        `sweep` itself, here or on an executor
executors  the user's own, such as Dask
pool       the processes that it starts by default
plants     the problems, from files and functions
grid       the cases
identity   the digest by which a case is recognized
plan       which cases are compiled together, and whether processes pay
work       a batch of cases on one worker
journal    finished cases on disk
table      the result
"""
