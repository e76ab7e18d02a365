"""A script for each picture of the two lessons, named after it. Its `draw()` returns the figure.

Each stands alone, because it is also a cell of that lesson's notebook.
"""
