"""Compiled code, with a folder for each family: arrays in, arrays out."""
