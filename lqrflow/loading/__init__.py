"""Plants as people save them: one reader per format, and the rules that make a problem of their variables."""
