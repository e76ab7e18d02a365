"""The sizes past which input is refused or a run gives up."""

MAX_STATES = 5000  # also the most inputs
MAX_STIFF_ENTRIES = 400  # free entries of K; each costs the stiff solver's Jacobian a Lyapunov solve
MAX_FLOW_STEPS = 200_000
MAX_NUMBERS = 250_000_000  # in one array, such as samples times gain size: 2 GB
MAX_BYTES = 2**30  # of a plant file
MAX_UNPACKED_BYTES = 4 * 2**30  # of any file after decompression


def kept_samples(gain_size: int) -> int:
    """How many samples a run keeps when no times are asked for: about 64 MB of gains."""
    return min(max(2**23 // gain_size, 16), 4096)


def step_budget(n: int) -> int:
    """A round number of Euler steps that takes under a minute at n states, and at least 1,000.

    It counts work and not seconds, so that results do not depend on the machine's load.
    """
    return max(int(float(f"{2.3e10 / (n + 24) ** 3:.0e}")), 1000)


def chunk_steps(n: int) -> int:
    """Field evaluations per compiled call: few enough that Ctrl-C and progress respond."""
    return max(int(3e8 / (n + 16) ** 3), 1)
