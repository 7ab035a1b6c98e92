"""Play a recording through the real services, and keep what they publish."""
