"""The one linear programme behind every estimator.

    minimise  sum(above * max(r, 0) + below * max(-r, 0)) + linear_term @ beta,
    where r = y - beta @ columns

`columns` is the transposed design, one contiguous row per coefficient. `above` and `below` are
the costs of a row that lies above or below the fit. Their sum is never negative.
"""
