"""Reading values back from a figure."""

import numpy as np


def drawn(ax):
    return np.ma.filled(ax.collections[0].get_array(), np.nan)


def line(ax, name):
    return next(line for line in ax.lines if line.get_label().startswith(name))


def ticks(axis):
    axis.figure.canvas.draw()
    return [text.get_text() for text in axis.get_ticklabels()]


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return tuple(np.asarray(ax.figure.canvas.buffer_rgba())[-row, column, :3])


def table_of(figure):
    """The summary's table, as a list of rows under the first words of the headings."""
    (table,) = (table for ax in figure.axes for table in ax.tables)
    text = {place: cell.get_text().get_text() for place, cell in table.get_celld().items()}
    rows, columns = (max(places) + 1 for places in zip(*text, strict=True))
    return [{text[0, c].split()[0]: text[r, c] for c in range(columns)} for r in range(1, rows)]


def titled(figure, words):
    return [ax for ax in figure.axes if words in " ".join(ax.get_title().split())]


def overlap(axis):
    """Whether any two tick labels that are in view run into each other."""
    axis.figure.canvas.draw()
    low, high = sorted(axis.get_view_interval())
    places = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    boxes = [text.get_window_extent() for place, text in places if low <= place <= high]
    return any(box.count_overlaps(boxes) > 1 for box in boxes)
