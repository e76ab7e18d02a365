"""Grids of flows over plants, seeds, fields, γ and σ."""
