"""What `verify` compares: the service with one pass, and one pass with the plain references."""
