"""What a decoder needs to listen to the service. Nothing here loads Numba or SciPy."""

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
