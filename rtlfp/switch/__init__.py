"""The rest/move switch."""

from rtlfp.switch.switch import Decision, Switch, Trace

__all__ = ["Decision", "Switch", "Trace"]
