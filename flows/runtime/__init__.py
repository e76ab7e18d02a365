"""How formulas are run. Nothing here is mathematics.

backend      formulas that run on NumPy and on JAX
compilation  `jax.jit` in float64, with the options that this JAX accepts
strategy     the base of objects that compiled code can take
threads      the number of BLAS threads during a run
"""
