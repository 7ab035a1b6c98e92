"""Scoring the switch, and the live measures, against known movements."""
