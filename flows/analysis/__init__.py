"""What a given gain does.

evaluate   its cost, gradient and Hessian
stability  whether it stabilizes, and its poles
response   how the state moves under it
"""
