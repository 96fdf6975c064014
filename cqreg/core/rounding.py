"""Constants of floating point arithmetic. Kernels keep their own copies, for numba's cache."""

#: A positive number that counts as zero. It keeps a divisor, or a logarithm's argument, above 0.
TINY = 1e-300
#: The same, for a divisor that is then squared.
TINY_ROOT = 1e-150
#: A relative difference this small is rounding error.
ROUNDING = 1e-9
#: Eigenvalues below this share of the largest count as zero: of a Gram matrix, and of a covariance.
SINGULAR = 1e-11
SINGULAR_COVARIANCE = 1e-12
