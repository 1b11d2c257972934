"""The switching filter and its decision: kernels with no I/O and no threads."""
