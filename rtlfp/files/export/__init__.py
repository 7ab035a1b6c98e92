"""Write recordings and tables for other programs."""
