"""The recorder: a process that writes a run to an XDF file, and goes on where a predecessor stopped."""
