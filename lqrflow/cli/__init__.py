"""The `lqrflow` command.

main                  the entry point and the exit status
parser, values        the options, and their values
commands/             what each command does
inputs                from the options to a problem and a start
field_options         and to the fields
outcome               what was found for one field
report, json_report   what is printed
digits                how many digits a printed number gets
outputs, pictures     what `--out` writes
"""
