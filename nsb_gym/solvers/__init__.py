"""Weights in, schedule out."""
