"""What the barrier phase asks of a line search, which is where the methods differ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from meritlag.model.interior import State, Step
from meritlag.options.fields import Options
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import Accepted


class Search(Protocol):
    name: str
    """Of its steps, in the log."""

    def restart(self, mu: float) -> None:
        """Take a new μ, and forget earlier iterates."""

    def along(self, state: State, step: Step) -> Accepted[State] | None:
        """Search along the Newton step, whose factors are at hand."""

    def whole(self, step: Step, base: State, base_step: Step) -> tuple[State | None, bool]:
        """Return the end of the whole step, and whether it has made up for leaving `base`."""

    def around(self, state: State, step: Step) -> Accepted[State] | None:
        """Follow negative curvature, if there is any."""

    def shun(self, state: State) -> None:
        """Note the state from which a recovery starts."""

    def admits(self, state: State) -> bool:
        """Say whether a recovery may end here."""


SearchType: TypeAlias = Callable[[InteriorNewton, State, float, Options], Search]
"""Makes a search, given the first state and μ."""
