"""The bandwidth selectors. `cqreg.bandwidth` exports the public ones."""
