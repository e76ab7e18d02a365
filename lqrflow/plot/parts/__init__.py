"""What the plots are made of.

runs       enough samples to draw a flow
bands      the median and the band of an ensemble
loops      the closed loops that a plot of poles or of a response shows
plane      the grid under a landscape
time_axis  runs on one axis of time
bounds     their guaranteed bounds
labels     a label for each run
looks      and a colour and a marker
style      the palette
figures    figures, axes and saving
legends    legends that fit
"""
