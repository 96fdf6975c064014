"""The one linear programme behind every estimator.

    minimise  sum(above * max(r, 0) + below * max(-r, 0)) + tilt @ beta,   r = y - beta @ columns

`columns` is the transposed design, one contiguous row per coefficient. `above` and `below` are
the non-negative costs of a row that lies above or below the fit.
"""
