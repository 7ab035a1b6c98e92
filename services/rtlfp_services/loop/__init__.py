"""The loop process: it reads the source, decides, and publishes. It waits for nobody in a live run."""
