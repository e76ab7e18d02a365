"""From the text of a script to its statements.

tokens      words, numbers, strings and operators
tree        the kinds of expressions and statements
operands    the grammar of expressions
statements  the grammar of statements and functions
"""
