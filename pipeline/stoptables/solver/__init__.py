"""The fast solver: arrays in, arrays out, with its hot loops compiled by numba."""
