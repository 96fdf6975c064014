"""The left side of a formula: Surv() and Censored(), their values and their checks."""
