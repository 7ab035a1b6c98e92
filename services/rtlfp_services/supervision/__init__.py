"""Plan a run, start its processes, restart what fails, and stop them in order."""
