"""The processes that run analysers, on this host and on others."""
