"""A fit at all levels: its path of quantiles, how far the data hold it, and its replicates."""
