"""The commands. Each module has a function `run`, which says whether the command got where it was asked to go.

run                                 integrate, iterate and compare
starts                              the same with --starts
optimum, sparsify, sweep, explore   the command of that name
"""
