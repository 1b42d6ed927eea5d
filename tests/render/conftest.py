import pytest

from nsb_gym.drawing.picture import Painter


@pytest.fixture
def drawn(monkeypatch):
    """The panels and the image of every frame that is painted."""
    frames, paint = [], Painter.frame

    def spy(self, panels, longest_queue):
        frames.append((panels, paint(self, panels, longest_queue)))
        return frames[-1][1]

    monkeypatch.setattr(Painter, "frame", spy)
    return frames
