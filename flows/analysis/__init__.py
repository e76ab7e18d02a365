"""What a given gain does.

evaluate   its cost, gradient and Hessian
stability  whether it stabilizes, and its poles
margins    how much its loops may change
frequency  the frequency responses behind those
sizes      how large its entries naturally are
response   how the state moves under it
motion     the samples of that
samples    the checks on gains from elsewhere
"""
