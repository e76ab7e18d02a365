"""The parts of `benchmark.py`.

timing        how times are taken and shown
baselines     the scripts that lqrflow is timed against on the paper's plant
lsoda_script  the script that it is timed against on real plants
paper         warm flows, the optimum, sweeps and iterations on the paper's plants
real          first calls and whole processes on real plants, and large stiff flows
outputs       static output feedback on COMPleib
noise         rollouts, and the optimum of a noisy plant
ensembles     many starts at once, and paths with noise
release       this checkout against an earlier release
"""
