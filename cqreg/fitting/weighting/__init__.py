"""The models behind inverse-probability weights: of the treatment, and of the censoring."""
