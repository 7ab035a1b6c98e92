"""The rest/move switch."""

from rtlfp.switch.switch import Switch, Trace

__all__ = ["Switch", "Trace"]
