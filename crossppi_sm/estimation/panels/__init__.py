"""Fixed effects and instruments, whose scores depend on other rows."""
