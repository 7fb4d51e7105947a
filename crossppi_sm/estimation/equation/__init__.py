"""The estimating equation: its rows, its losses and its solver."""
