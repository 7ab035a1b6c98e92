"""Processes that pass a run's messages on to MQTT and LSL. They are plain subscribers, and hold nobody up."""
