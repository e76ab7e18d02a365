"""The files of MATLAB and Octave. Each reader returns the file's `Variables`, and knows nothing of their roles.

binary      .mat files of versions 4 to 7
hdf5        those of version 7.3
objects     `ss` objects, structs and cells within either
octave      Octave's text format
"""
