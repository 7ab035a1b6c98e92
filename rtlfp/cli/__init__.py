"""The command line. Command modules import heavy code inside the command, so help stays quick."""
