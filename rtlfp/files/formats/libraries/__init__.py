"""The formats that neo and MNE parse. Neither library is imported before a file needs it."""
