"""Controllers with states of their own.

lqg        the best of the full order, from the regulator and its dual
balancing  coordinates that sort a controller's states by their use, and dropping or adding some
guesses    controllers from which to search for one that stabilizes
orders     from the full order down to a lower one
"""
