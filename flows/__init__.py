"""The LQR calculus, and the flows over the gain K. `lqrflow` exports the public names.

With the paper in hand, read `problem`, `matrices` and `fields` first, and then `integrate`, `trajectory` and `rates`.
`vector_field` gives the right-hand side itself. `arrival` times a finished run, and `resample` adds samples to it.
Behind those stand `plant`, `structure`, `closed_loop` and `frame`, and the helpers `notebook`, `lazy` and `types`.
docs/architecture.md gives the job of each module, and each folder says in its `__init__` what is inside.
"""
