"""The commands. Each module has a function `run`, which says whether the command got where it was asked to go.

run                                 integrate, iterate and compare
optimum, sparsify, sweep, explore   the command of that name
"""
