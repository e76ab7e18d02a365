"""The `lqrflow` command.

main                 the entry point and the exit status
parser               the options
inputs               from the options to a problem, a start and fields
run, sweep, explore  the commands
report               what is printed
outputs              what `--out` writes
"""
