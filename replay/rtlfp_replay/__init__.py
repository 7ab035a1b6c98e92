"""Replay, verification and the offline analyses."""
