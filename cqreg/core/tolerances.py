"""What counts as rounding error. Compiled kernels keep their own, since their cache needs that."""

#: A difference of this share of a quantity's size.
ROUNDING = 1e-9
#: Eigenvalues of a Gram matrix below this share of the largest.
SINGULAR = 1e-12
