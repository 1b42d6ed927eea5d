"""Compiled code: arrays in, arrays out.

Kernels check no bounds, so their callers validate shapes first. They allocate nothing, and keep
all random state in integers that the caller owns.
"""
