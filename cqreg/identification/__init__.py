"""What the data can tell: one check of sets of rows, a check of rank, and a count of rows."""
