"""The rest/move switch."""

from rtlfp.switch.switch import Decision, Switch

__all__ = ["Decision", "Switch"]
