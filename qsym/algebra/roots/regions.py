"""The open regions of the complex plane that roots are sorted into."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Zone:
    """A half-plane, or a side of the unit circle. `side` is -1 for the left or the inside."""

    circle: bool
    side: int

    def depth(self, point: Any) -> Any:
        """Positive in the region and negative outside it, for a ball or an array."""
        return self.side * (abs(point) - 1 if self.circle else point.real)

    @property
    def landmark(self) -> int:
        """The point of the boundary where transforms are 1, so that equations have a root there."""
        return int(self.circle)

    def wording(self, variable: str) -> str:
        sign = "<" if self.side < 0 else ">"
        return f"$abs({variable}) {sign} 1$" if self.circle else f"$Re({variable}) {sign} 0$"


ZONES: dict[str, Zone | None] = {
    "all": None,
    "left": Zone(False, -1),
    "right": Zone(False, 1),
    "inside": Zone(True, -1),
    "outside": Zone(True, 1),
}
