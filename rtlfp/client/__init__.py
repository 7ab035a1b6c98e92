"""What a decoder needs to listen to the service. Nothing here loads Numba or SciPy."""
