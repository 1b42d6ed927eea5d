"""Runs as animations and stills. `import nsb_gym` does not load this package."""

from nsb_gym.render.animation import save_gif

__all__ = ["save_gif"]
