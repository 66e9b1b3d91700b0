"""Compiled code, SIMD and threads: arrays in, arrays out. All of it is private."""
