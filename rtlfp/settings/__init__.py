"""The configuration: its tables, and the TOML file that holds them."""

from rtlfp.settings.loading import load_settings, parse_settings
from rtlfp.settings.tables import Settings
from rtlfp.settings.writing import dump_settings

__all__ = ["Settings", "dump_settings", "load_settings", "parse_settings"]
