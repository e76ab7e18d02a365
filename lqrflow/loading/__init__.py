"""Plants as people save them.

plant      from a file's variables to a problem
workspace  which variable plays which role
timebase   whether the plant is in discrete or continuous time
formats/   one reader per file format
"""
