"""Constants of floating point arithmetic. Kernels keep their own copies, for numba's cache."""

#: A positive number that counts as zero. It keeps a divisor, or a logarithm's argument, above 0.
TINY = 1e-300
