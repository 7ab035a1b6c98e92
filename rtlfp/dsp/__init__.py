"""Causal signal stages. None depends on how its input is cut into blocks."""
