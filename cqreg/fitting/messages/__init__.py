"""A fit's notes, warnings and refusals."""
