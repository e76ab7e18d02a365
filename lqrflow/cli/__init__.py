"""The `lqrflow` command.

main                 the entry point and the exit status
parser               the options
inputs               from the options to a problem, a start and fields
run                  the commands integrate, iterate and compare
optimum, sparsify, sweep, explore   the others
report               what is printed
outputs              what `--out` writes
"""
