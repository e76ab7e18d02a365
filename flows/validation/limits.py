"""The sizes past which input is refused."""

MAX_STATES = 5000  # also the most inputs
MAX_ENTRY = 1e100  # of A or B: the cost, which holds its square, would overflow
MAX_NUMBERS = 250_000_000  # in one array, such as samples times gain size: 2 GB
MAX_BYTES = 2**30  # of a plant file
MAX_UNPACKED_BYTES = 4 * 2**30  # of any file after decompression
