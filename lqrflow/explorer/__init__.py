"""The live explorer. It runs on NumPy and draws SVG, since compiling and Matplotlib are too slow for a slider.

server     serves the app with marimo
app        the controls
plants     the plants on offer
scene      from the settings to the runs
sentences  what to say about those runs
paths      which of them coincide
plane      the gains that the landscape shows, and the cost on them
landscape  its picture
panels     the pictures beside it: convergence, poles and response
canvas     axes, lines and markers as SVG
page       the text around the pictures, laid out by head.html
starts     the start that the user picks, with the script starts.js
"""
