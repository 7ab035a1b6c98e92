"""Real-time closed-loop analysis of local field potentials."""
