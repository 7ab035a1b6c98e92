"""The sockets between the processes of a run, and who may connect to them."""
