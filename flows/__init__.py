"""The LQR calculus and its flows in continuous time. `lqrflow` exports the public names."""
