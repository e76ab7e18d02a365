"""Files that the library writes.

archive  the format of saved trajectories
files    atomic writes, and guarded reads of NumPy archives
"""
