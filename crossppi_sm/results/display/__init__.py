"""A fit as a summary, a table or a picture."""
