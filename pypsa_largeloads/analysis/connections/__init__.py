"""Answer requests for connection: how many MW, from when, and at what cost."""
