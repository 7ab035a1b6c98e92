"""Fit a configuration to recordings, and score a switch against known movements."""
