"""Lab Streaming Layer streams as sources."""
