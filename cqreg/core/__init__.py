"""What every layer uses: the sample, arrays, kernels, compilation and workers."""
