"""What `rtlfp doctor` finds out about this machine."""
