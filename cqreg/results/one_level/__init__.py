"""`QuantileResults`, with a file for each subject of its methods."""
