"""What passes between the parts: streams, blocks, channels, their geometry, messages and the wire format."""
