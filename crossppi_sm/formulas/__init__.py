"""Text to terms to a matrix."""
