"""The environments' render modes."""

from functools import cached_property

import numpy as np
from PIL import Image

from nsb_gym.arrays import Array
from nsb_gym.drawing.picture import Painter, Panel
from nsb_gym.drawing.scene import Scene, scene_of
from nsb_gym.drawing.subject import Subject
from nsb_gym.drawing.terminal import describe
from nsb_gym.drawing.window import open_window
from nsb_gym.dynamics.state import State

FRAME_WIDTH = 640


class Renderer:
    """Shows the states of one task. A frame depends on its state alone.

    `rgb_array` returns a `(720, 640, 3)` uint8 array, and `ansi` returns text. `human` shows the
    array in a window or, where there can be no window, prints the text.
    """

    def __init__(self, subject: Subject, mode: str, fps: float) -> None:
        self._subject, self._mode = subject, mode
        self._window = open_window(fps) if mode == "human" else None

    def render(self, state: State) -> Array | str | None:
        scene = scene_of(state)
        if self._mode == "rgb_array":
            return np.array(self._picture(scene))
        if self._mode == "ansi":
            return describe(self._subject, scene)
        if self._window is None:
            print(describe(self._subject, scene), flush=True)
        elif self._window.is_open:
            self._window.show(self._picture(scene))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()

    @cached_property
    def _painter(self) -> Painter:
        return Painter(self._subject, FRAME_WIDTH)

    def _picture(self, scene: Scene) -> Image.Image:
        return self._painter.frame([Panel(self._subject.title, scene)], int(scene.queues.max()))
