"""Integrators and compiled kernels: arrays in, arrays out. All of it is private."""
