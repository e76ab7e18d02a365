"""One field from many starts. The work is done by the batches and the pool of `sweeps`.

run       the function `ensemble`
drivers   how each of its runs begins, as a flow or as an iteration
ensemble  the result
measures  the cost and the gap of many gains at once
storage   the file format
"""
