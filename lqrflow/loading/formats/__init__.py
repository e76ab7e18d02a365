"""Readers of formats that any program writes. Each returns variables or a matrix, and knows nothing of their roles.

variables  what every reader returns
text       encodings, numbers and matrix literals
json_file  JSON
market     Matrix Market
table      CSV and other tables of text
cells      the cells of such a table
block      the matrix among those cells
workbook   Excel
"""
