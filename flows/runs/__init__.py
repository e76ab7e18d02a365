"""What a flow and an iteration share.

run         the start, and the loop that advances a run until it ends
verdict     whether it has ended, and why
own_verdict  the same for a user's field, whose limit must be found
rest        the evidence that such a field is at rest
orbit       whether its path circles, or moves away
messages    that in words
goal        where it is headed
controller_goal  the same for a controller with states
limit       the same for a finished run
norm        the relative error by which a run is judged
excitation  what a singular Σ does to a run
samples     the stores for a run's samples
budgets     how many steps and samples a run gets at each size
state       a name that schemes of release 0.3.0 import
"""
