"""The `lqrflow` command.

main       the entry point and the exit status
parser     the options
commands/  what each command does
inputs     from the options to a problem, a start and fields
report     what is printed
outputs    what `--out` writes
"""
