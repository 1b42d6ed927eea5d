"""Gymnasium environments and exact reference policies for wireless link scheduling."""
