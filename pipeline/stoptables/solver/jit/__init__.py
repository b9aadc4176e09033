"""Compiling the kernels, and the numbers that they compute with."""
