"""The built-in policies, as schedulers that compiled code runs on a state."""
