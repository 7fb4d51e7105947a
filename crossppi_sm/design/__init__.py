"""Which rows count, and their arrays."""
