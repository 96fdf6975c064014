"""What is computed from a fit, in arrays: each quantity is a function of the fit and its draws."""
