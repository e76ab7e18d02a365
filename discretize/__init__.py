"""Forward-Euler iterations of the flows. `lqrflow` exports the public names."""
