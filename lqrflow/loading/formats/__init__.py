"""One reader per file format. Each returns the file's `Variables`, and knows nothing of their roles.

readers                           which reader a path gets
variables                         what every reader returns
matlab, hdf5, octave, json_file   files of many variables
market, table, cells              files of one matrix
text                              encodings, numbers and matrix literals
"""
