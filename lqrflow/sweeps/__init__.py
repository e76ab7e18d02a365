"""Grids of flows over plants, seeds, fields, γ and σ.

run      `sweep` itself, here or on an executor
grid     the cases, and the digest that identifies each
work     a batch of cases on one worker
journal  finished cases on disk
table    the result
"""
