"""One file for each kind of model: its outcome, what is imputed, and its loss."""
