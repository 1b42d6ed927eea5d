"""Pictures and text of a network's queues. `import nsb_gym` does not load this package."""

from nsb_gym.render.animation import save_gif
from nsb_gym.render.renderer import Renderer

__all__ = ["Renderer", "save_gif"]
