"""How many steps and samples a run gets. These count work and not seconds, so the machine's load changes no result."""

KEPT_NUMBERS = 2**23  # 64 MB of gains
MOST_SAMPLES, FEWEST_SAMPLES = 4096, 16

# One evaluation of a field costs about (n + overhead)³. The overhead stands for all that is not a matrix product.
RUN_WORK, RUN_OVERHEAD = 2.3e10, 24  # under a minute
SEGMENT_WORK, SEGMENT_OVERHEAD = 3e8, 16  # a fraction of a second
FEWEST_STEPS = 1000


def kept_samples(gain_size: int) -> int:
    """How many samples a run keeps when no times are asked for."""
    return min(max(KEPT_NUMBERS // gain_size, FEWEST_SAMPLES), MOST_SAMPLES)


def step_budget(n: int) -> int:
    """A round number of Euler steps that takes under a minute at n states."""
    steps = RUN_WORK / (n + RUN_OVERHEAD) ** 3
    return max(int(float(f"{steps:.0e}")), FEWEST_STEPS)


def segment_evaluations(n: int) -> int:
    """Field evaluations per segment of a run: few enough that Ctrl-C and the progress bar respond."""
    return max(int(SEGMENT_WORK / (n + SEGMENT_OVERHEAD) ** 3), 1)
