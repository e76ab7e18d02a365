"""The live explorer. It runs on NumPy and draws SVG, since compiling and Matplotlib are too slow for a slider.

app     the controls
plants  the plants on offer
scene   from the settings to the runs, and what to say about them
plane   the gains that the landscape shows
panels  the four pictures
canvas  axes, lines and markers as SVG
page    the text and the layout around the pictures
clicks  a click on the landscape, as a value for the app
"""
