"""What the plots are made of.

runs       enough samples to draw a flow
loops      the closed loops that a plot of poles or of a response shows
plane      the grid under a landscape
time_axis  runs on one axis of time
looks      a colour and a marker for each run
style      the palette
legends    legends that fit
"""
