"""Studies of a method on data whose truth is known."""
