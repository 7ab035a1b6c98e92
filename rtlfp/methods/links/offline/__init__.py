"""Cross-correlation links (Asher et al.) in their zero-phase form, as functions on arrays."""

from rtlfp.methods.links.offline.compute import LinkOptions, Links, find_links
from rtlfp.methods.links.offline.fits import ModeFit, PowerLaw, fit_modes, fit_power_law

__all__ = ["LinkOptions", "Links", "ModeFit", "PowerLaw", "find_links", "fit_modes", "fit_power_law"]
