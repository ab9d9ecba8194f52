"""Measuring a figure's text as it is drawn."""

from itertools import combinations
from unittest import mock

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Each text that reaches the picture, with its box in pixels."""
    result, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            result[text] = text.get_window_extent(renderer)

    with mock.patch.object(Text, "draw", recording):
        FigureCanvasAgg(figure).draw()
    return result


def faults(figure, within=None):
    """Text that is under 6 points, touches the edge, or overlaps other text."""
    boxes = drawn_texts(figure)
    if within is not None:
        boxes = {text: box for text, box in boxes.items() if text.figure is within}
    inside = (within or figure).bbox.padded(-figure.dpi / 72)
    result = [("small", text) for text in boxes if text.get_fontsize() < 6]
    result += [
        ("edge", text)
        for text, box in boxes.items()
        if not all(inside.contains(*corner) for corner in box.corners())
    ]
    pairs = combinations(boxes, 2)
    return result + [("overlap", a, b) for a, b in pairs if boxes[a].overlaps(boxes[b])]
