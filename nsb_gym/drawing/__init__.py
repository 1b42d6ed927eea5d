"""A state in, a picture out. `import nsb_gym` does not load this package."""
