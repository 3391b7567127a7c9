"""Support for numba kernels: a safe compile cache, a vector type and a thread pool."""
