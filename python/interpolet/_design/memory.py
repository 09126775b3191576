"""What the planner has learnt and decided. Studies and models store it, as JSON."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from .._base import checks
from .._kernels.learnt import Recipe, checked_bends


@dataclass
class Memory:
    """All but the runs that the next batch depends on.

    Attributes:
        even: How many points of the even sequence have been used.
        recipes: By output, for those that steer the scattered runs.
        learnt_at: The number of results that they were tuned on.
        searched_at: The same for the last full search.
        on_grid: Whether runs now go to the lattice.
        bends: The lattice's coordinates, which are fixed once it has begun.
        logarithmic: The outputs whose logarithm it fits.
        grid_leads: Whether its model has beaten the scattered one, for every output.
        next_trial: The number of runs before which the lattice is not tried again.
        scattered_errors: Pairs of the scattered runs so far, and the worst error over the spread.
        grid_errors: The same for the lattice.
    """

    even: int = 0
    recipes: dict[int, Recipe] = field(default_factory=dict)
    learnt_at: int = 0
    searched_at: int = 0
    on_grid: bool = False
    bends: tuple[float, ...] = ()
    logarithmic: list[int] = field(default_factory=list)
    grid_leads: bool = False
    next_trial: int = 0
    scattered_errors: list[tuple[int, float]] = field(default_factory=list)
    grid_errors: list[tuple[int, float]] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {
            "recipes": {str(output): own.to_json() for output, own in self.recipes.items()}
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        memory = cls(**stored)
        memory.recipes = {
            int(output): Recipe.from_json(own, dim) for output, own in stored.get("recipes", {}).items()
        }
        memory.bends = checked_bends(memory.bends, dim) if memory.bends else ()
        memory.even = checks.whole("even", memory.even, 0, 1 << 30)
        memory.scattered_errors, memory.grid_errors = (
            [(int(count), float(error)) for count, error in own]
            for own in (memory.scattered_errors, memory.grid_errors)
        )
        return memory
