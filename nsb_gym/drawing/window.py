"""A window that shows frames at a steady pace, made with the standard library's Tk."""

import io
import threading
import time
from typing import Any

from PIL import Image


class Window:
    """Once the user closes it, `is_open` is False and the program runs on at full speed."""

    def __init__(self, root: Any, fps: float) -> None:
        import tkinter

        self._root, self._period, self._due = root, 1 / fps, 0.0
        self._photo = tkinter.PhotoImage(master=root)
        tkinter.Label(root, image=self._photo, borderwidth=0).pack()
        root.title("nsb-gym")
        root.resizable(False, False)
        root.protocol("WM_DELETE_WINDOW", self.close)
        self.is_open = True

    def show(self, frame: Image.Image) -> None:
        """Wait until the last frame has had its time, answering events meanwhile."""
        while self.is_open and (wait := self._due - time.monotonic()) > 0:
            time.sleep(min(wait, 0.02))
            self._root.update()
        if self.is_open:
            self._due = time.monotonic() + self._period
            pixels = io.BytesIO()
            frame.save(pixels, "PPM")
            self._photo.configure(data=pixels.getvalue(), format="PPM")
            self._root.update()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._root.destroy()


def open_window(fps: float) -> Window | None:
    """None without Tk or a display, or off the main thread, where Tk can abort the process."""
    if threading.current_thread() is not threading.main_thread():
        return None
    try:
        import tkinter
    except ImportError:
        return None
    try:
        return Window(tkinter.Tk(), fps)
    except tkinter.TclError:
        return None
