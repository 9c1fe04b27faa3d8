"""Pictures of fronts: a curve, a 3-D scatter or parallel coordinates."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...base.records import Floats
from ...model.naming import printable
from ..geometry.points import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Users' names are text, whatever dollar signs they hold.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MARKERS = "osD^vP"
# A curve is not drawn across a gap of this many times the median.
_BREAK = 2.5
_AZIMUTH = np.radians(38)
# Stems tie the points of a 3-D scatter to its floor, unless there are so many that they hide it.
_MOST_STEMS = 150
_MARK_COLOURS = ("#d9480f", "#b0239f", "#111111", "#8c5a00")
# Widths in characters of an axis's label before it wraps, and in inches of a small character.
_WRAP, _CHARACTER = 28, 0.075

# The scale of the parallel coordinates that each Axes shows, for fronts that are added later.
_scales: WeakKeyDictionary[Any, Scale] = WeakKeyDictionary()


class Layer(NamedTuple):
    """One front. ``joined`` is "all", "near" (neighbours, but not across gaps) or "none"."""

    fun: Floats
    label: str | None
    joined: str
    shades: tuple[str, Floats] | None = None  # what colours its points, and each one's value


def draw(
    layers: Sequence[Layer],
    marks: Mapping[str, Floats],
    names: Sequence[str],
    maximised: Sequence[bool],
    ax: Any,
    style: dict[str, Any],
) -> Axes:
    """Draw the layers, and the marked points by label, on ``ax`` or on a new figure."""
    m = len(names)
    names = [_plain(name) for name in names]
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("plot needs matplotlib: pip install 'npqna-fast[plot]'") from None
        ax = pyplot.figure(layout="constrained").add_subplot(projection="3d" if m == 3 else None)
        ax.figure.set_figwidth(np.clip(0.9 * m, ax.figure.get_figwidth(), 24))
    solid = ax.name == "3d"
    if solid and m != 3:
        raise ValueError(f"3-D axes show 3 objectives, not {m}; choose them with objectives=")
    if solid or m == 2:
        for layer in layers:
            _scatter(ax, layer, style)
        for axis, name in zip("xyz", names, strict=False):
            getattr(ax, f"set_{axis}label")(_wrapped(name, _WRAP if solid else 60), **_PLAIN)
        if solid:
            _arrange_solid(ax, layers, maximised)
    else:
        _parallel(ax, layers, names, style)
    for i, (label, fun) in enumerate(marks.items()):
        _mark(ax, fun, label, _MARK_COLOURS[i % len(_MARK_COLOURS)], solid or m == 2)
    if marks or any(layer.label is not None for layer in layers):
        _legend(ax)
    return ax


def _plain(name: str) -> str:
    return "\n".join(map(printable, name.split("\n")))


def _wrapped(name: str, width: int) -> str:
    lines = name.split("\n")
    return "\n".join(line if len(line) <= width else textwrap.fill(line, width) for line in lines)


def _legible(label: str | None) -> str | None:
    """matplotlib leaves out of legends any label that begins with an underscore."""
    return label and ("\u200b" * label.startswith("_") + label)


def _styled(defaults: dict[str, Any], layer: Layer, style: dict[str, Any]) -> dict[str, Any]:
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return {**defaults, "label": _legible(layer.label), **normalize_kwargs(style, Line2D)}


def _scatter(ax: Any, layer: Layer, style: dict[str, Any]) -> None:
    fun = layer.fun
    joined = layer.joined != "none" and fun.shape[1] == 2 and len(fun) > 1
    if joined and layer.joined == "near":
        gaps = np.linalg.norm(np.diff(Scale.of(fun).normalise(fun), axis=0), axis=1)
        fun = np.insert(fun, np.flatnonzero(gaps > _BREAK * np.median(gaps)) + 1, np.nan, axis=0)
    defaults = {
        "marker": _MARKERS[len(ax.lines) % len(_MARKERS)],
        "markersize": float(np.clip(35 / np.sqrt(max(len(fun), 1)), 1, 6)),
        "linestyle": "-" if joined else "none",
        "linewidth": 0.8,
    }
    (line,) = ax.plot(*fun.T, **_styled(defaults, layer, style))
    solid = ax.name == "3d"
    if not len(fun) or not (solid or layer.shades):
        return
    # A line's markers are all alike, so dots that vary in colour or with depth take their place.
    line.set_markevery([])
    colour = {"c": layer.shades[1]} if layer.shades else {"color": line.get_markerfacecolor()}
    dots = ax.scatter(
        *layer.fun.T,
        s=(line.get_markersize() + 1) ** 2,
        marker=line.get_marker(),
        alpha=line.get_alpha(),
        linewidths=0,
        zorder=line.get_zorder() + 0.1,
        **colour,
    )
    if layer.shades:
        _colour_bar(ax, dots, layer.shades[0])
        if "color" not in _styled({}, layer, style):
            line.set_color("0.6")


def _colour_bar(ax: Any, coloured: Any, name: str) -> None:
    room = {"shrink": 0.6, "pad": 0.1} if ax.name == "3d" else {}
    ax.figure.colorbar(coloured, ax=ax, **room).set_label(_wrapped(_plain(name), 40), **_PLAIN)


def _arrange_solid(ax: Any, layers: Sequence[Layer], maximised: Sequence[bool]) -> None:
    """Turn 3-D axes to face the front, cast its shadow, and keep the labels apart."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    # Look from above, along the line between the ideal point and the nadir.
    east, north, up = (-1 if high else 1 for high in maximised)
    azimuth = np.arctan2(up * north * np.sin(_AZIMUTH), up * east * np.cos(_AZIMUTH))
    ax.view_init(elev=24, azim=round(np.degrees(azimuth)))
    ax.computed_zorder = False  # shadows stay behind the points, and marks before them
    tops = np.concatenate([layer.fun for layer in layers])
    if len(tops):
        feet = tops.copy()
        feet[:, 2] = floor = ax.get_zlim()[0]
        size = np.clip(900 / len(feet), 1, 16)
        ax.scatter(*feet.T, s=size, color="0.72", linewidths=0, depthshade=False, zorder=1)
        if len(tops) <= _MOST_STEMS:
            stems = np.stack([feet, tops], axis=1)
            ax.add_collection3d(Line3DCollection(stems, colors="0.72", linewidths=0.4, zorder=1))
        ax.set_zlim(floor, None, auto=None)
    for letter in "xyz":
        axis, (low, high) = getattr(ax, f"{letter}axis"), getattr(ax, f"get_{letter}lim")()
        digits = _digits(low, high - low)
        # Written in full, since a common factor would land on the label.
        axis.set_major_formatter(FuncFormatter(lambda value, _, k=digits + 3: f"{value:.{k}g}"))
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        widest = max(len(text.get_text()) for text in axis.get_ticklabels())
        ax.tick_params(axis=letter, labelsize="small", pad=1.2 * widest - 2)
        lines = axis.get_label_text().count("\n")
        axis.labelpad = 3.2 * widest + 7 * lines
    pad = max(axis.labelpad for axis in (ax.xaxis, ax.yaxis, ax.zaxis))
    ax.set_box_aspect(None, zoom=max(0.94 - pad / 160, 0.5))  # room for the labels


def _digits(low: float, span: float) -> int:
    """The significant digits that tell values in this range apart."""
    return int(np.clip(np.log10(max(abs(low / span), 1)) + 3, 3, 12))


def _mark(ax: Any, fun: Floats, label: str, colour: str, as_point: bool) -> None:
    style = {"color": colour, "label": _legible(_plain(label)), "zorder": 5}
    if as_point:
        ax.plot(*fun[:, None], "*", markersize=15, markeredgecolor="white", **style)
    else:
        scale = _scales[ax]
        ax.plot(scale.normalise(fun[None])[0] + 0.5 * ~scale.live, "o-", linewidth=2.2, **style)


def _parallel(
    ax: Any, layers: Sequence[Layer], names: Sequence[str], style: dict[str, Any]
) -> None:
    m = len(names)
    scale = _scales.get(ax) if ax.lines else None
    if scale is None or len(scale.span) != m:
        fun = np.concatenate([layer.fun for layer in layers])
        scale = _scales[ax] = Scale.of(fun if len(fun) else np.zeros((1, m)))
        _uprights(ax, scale, names)
    for layer in layers:
        count = len(layer.fun)
        heights = np.full((count, m + 1), np.nan)  # one line, broken after each point
        heights[:, :m] = scale.normalise(layer.fun) + 0.5 * ~scale.live
        defaults = {
            "alpha": float(np.clip(4 / np.sqrt(max(count, 1)), 0.05, 1)),
            "linewidth": 0.9,
            "marker": "o" if m == 1 or count == 1 else "",
        }
        places = np.tile(np.arange(m + 1), count)
        (line,) = ax.plot(places, heights.ravel(), **_styled(defaults, layer, style))
        if layer.shades and count:
            _colour_lines(ax, line, heights[:, :m], *layer.shades)


def _colour_lines(ax: Any, line: Any, heights: Floats, name: str, values: Floats) -> None:
    """Put lines coloured by value in the place of ``line``, which keeps its entry in the legend."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection

    places = np.broadcast_to(np.arange(heights.shape[1]), heights.shape)
    look = {"alpha": line.get_alpha(), "linewidths": line.get_linewidth()}
    lines = LineCollection(list(np.stack([places, heights], axis=2)), array=values, **look)
    ax.add_collection(lines)
    lines.autoscale_None()
    line.set(data=([], []), color="0.6")
    _colour_bar(ax, ScalarMappable(lines.norm, lines.cmap), name)


def _uprights(ax: Any, scale: Scale, names: Sequence[str]) -> None:
    """Draw an upright for each objective, with its least and greatest values."""
    m = len(names)
    ax.vlines(range(m), 0, 1, color="0.25", linewidth=0.8, zorder=3)
    ends = []
    for j, (low, span, live) in enumerate(zip(*scale, strict=True)):
        digits = _digits(low, span) if live else 6
        pairs = [(0, low), (1, low + span)] if live else [(0.5, low)]
        ends += [(j, height, f"{value:.{digits}g}") for height, value in pairs]
    room = int(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi / m / _CHARACTER)
    widest = max(len(text) for *_, text in ends)
    on_end = widest > room
    for j, height, text in ends:
        side = {"va": "bottom", "xytext": (0, 4)} if height else {"va": "top", "xytext": (0, -4)}
        look = {"ha": "center", "size": "small", "rotation": 90 * on_end}
        ax.annotate(text, (j, height), textcoords="offset points", **side, **look)
    room = int(0.85 * room)  # names are set larger
    if max(len(word) for name in names for word in [*name.split(), ""]) <= room:
        ax.set_xticks(range(m), [_wrapped(name, room) for name in names], **_PLAIN)
    else:
        slant = {"rotation": 45 if room > 4 else 90, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(m), names, **slant, **_PLAIN)
    ax.tick_params(length=0, pad=72 * _CHARACTER * widest if on_end else 4)
    ax.set_yticks([])
    ax.set_xlim(-0.3, m - 0.7)
    ax.margins(y=0.08)
    ax.spines[:].set_visible(False)


def _legend(ax: Any) -> None:
    where = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4, "frameon": False}
    legend = ax.legend(**(where if ax in _scales else {}))
    for text in legend.get_texts():
        text.set(**_PLAIN)
    for handle in legend.legend_handles:
        handle.set_alpha(1)
