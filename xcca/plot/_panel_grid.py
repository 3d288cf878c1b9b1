"""Where the panels of `maps` go, given their shapes."""

from dataclasses import dataclass

from matplotlib.gridspec import SubplotSpec

# In inches. The trims are for ticks, titles and colour bars.
_PANEL_HEIGHT, _SERIES_HEIGHT, _SIDE_TRIM, _TOP_TRIM = 2.4, 1.5, 1.5, 0.7
_NARROWEST, _LOWEST, _WIDEST_BELT = 1.3, 0.9, 7.5
# A map that is this many times wider than high gets a row to itself.
_BELT = 4
_SERIES_SHAPE = 1.7


@dataclass(frozen=True)
class PanelGrid:
    """A grid in inches. `cells` has the row and columns of each panel, a mode's series after its maps."""

    widths: list[float]
    heights: list[float]
    cells: list[tuple[int, slice]]

    @classmethod
    def of(cls, shapes: list[float], n_modes: int, has_series: bool) -> "PanelGrid":
        """`shapes` holds the width over the height of one mode's panels.

        A series lies below its panels, or beside them where that gives each of several modes one row.
        """
        has_belt = max(shapes) > _BELT
        beside = has_series and n_modes > 1 and len(shapes) <= 2 and not has_belt
        shapes = [*shapes, *[_SERIES_SHAPE] * beside]
        columns = 1 if has_belt else 2 if len(shapes) == 4 else min(len(shapes), 3)
        widths = [_PANEL_HEIGHT * max(shapes[column::columns]) for column in range(columns)]
        shrink = min(1, (_WIDEST_BELT if has_belt else 4.5 + 2.1 * columns) / sum(widths))
        widths = [max(width * shrink, _NARROWEST if columns > 1 else 3) for width in widths]
        heights = []
        for start in range(0, len(shapes), columns):
            needed = max(width / shape for width, shape in zip(widths, shapes[start:], strict=False))
            heights.append(min(max(needed, _LOWEST), _PANEL_HEIGHT))
        cells = [(at // columns, slice(at % columns, at % columns + 1)) for at in range(len(shapes))]
        if has_series and not beside:
            cells.append((len(heights), slice(None)))
            heights.append(_SERIES_HEIGHT)
        repeated = [(row + mode * len(heights), span) for mode in range(n_modes) for row, span in cells]
        return cls(widths, heights * n_modes, repeated)

    @property
    def size(self) -> tuple[float, float]:
        return sum(self.widths) + _SIDE_TRIM * len(self.widths), sum(self.heights) + _TOP_TRIM * len(
            self.heights
        )

    def arrange(self, whole: SubplotSpec) -> list[SubplotSpec]:
        grid = whole.subgridspec(
            len(self.heights), len(self.widths), width_ratios=self.widths, height_ratios=self.heights
        )
        return [grid[cell] for cell in self.cells]
