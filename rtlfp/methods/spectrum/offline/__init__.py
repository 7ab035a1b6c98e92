"""Spectra and event-locked spectrograms, as functions on arrays."""

from rtlfp.methods.spectrum.compute import beta_peak, mean_multitaper, multitaper, pooled, welch
from rtlfp.methods.spectrum.offline.spectrogram import Spectrogram, event_spectrogram

__all__ = [
    "Spectrogram",
    "beta_peak",
    "event_spectrogram",
    "mean_multitaper",
    "multitaper",
    "pooled",
    "welch",
]
