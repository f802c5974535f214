"""What is told of a limit on the geometry, once a design is measured against it."""

from dataclasses import dataclass

from ...limits.limits import Measured

_NEARLY_ALL = 0.99  # of the surface
_WORST = {
    "minimum_thickness": "the thinnest wall is {:.4g}",
    "minimum_gap": "the narrowest gap is {:.4g}",
    "inside": "it reaches {:.4g} beyond",
    "outside": "it reaches {:.4g} into it",
    "maximum_growth": "it has grown by up to {:.4g}",
    "maximum_shrinkage": "it has shrunk by up to {:.4g}",
    "draw_direction": "the least draft is {:.1f}°",
}


@dataclass(frozen=True)
class Finding(Measured):
    """A measured limit, with the words for it."""

    kept_place: list[float] | None = None  # the worst one on kept faces, if they break the limit

    @property
    def limit(self) -> str:
        if isinstance(self.given, str):
            return f'"{self.name}" {self.given}'
        if self.name == "draw_direction":
            return f'"{self.name}" with a draft of {self.given:g}°'
        return f'"{self.name}" {self.given:g}'

    @property
    def value(self) -> str:
        if self.worst is None:
            return "no face is subject to it"
        if isinstance(self.given, str) and not self.worst:
            return "nothing crosses it"
        return _WORST[self.name].format(self.worst)

    @property
    def is_misplaced(self) -> bool:
        """Whether all of the design is on the wrong side of a file's surface."""
        return isinstance(self.given, str) and self.broken_share > _NEARLY_ALL

    @property
    def can_be_mended(self) -> bool:
        return not (self.is_misplaced or self.kept_place)

    def breach(self, design: str) -> str:
        """The warning for a limit that the "first" or the "final" design does not meet."""
        share = f"{100 * self.broken_share:.3g}% of its surface"
        found = f"The {design} design breaks {self.limit} on {share}: {self.value}, at {shown_place(self.place)}."
        if self.is_misplaced:
            return f"{found} No run can mend that. Check that the file has the units and the origin of the mesh."
        if self.kept_place:
            return (
                f"{found} Kept faces break it, at {shown_place(self.kept_place)}, and no run can mend those. "
                "Ease the limit, or let these faces change."
            )
        return found


def shown_place(place: list[float] | None) -> str:
    """The coordinates for a message, with rounding errors as 0."""
    if place is None:
        return "—"
    noise = 1e-9 * max(map(abs, place))
    return f"({', '.join(f'{each if abs(each) > noise else 0:.4g}' for each in place)})"
