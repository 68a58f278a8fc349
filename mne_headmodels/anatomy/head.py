"""What is known of a head before it is meshed."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.ellipsoid import Ellipsoid
from ..geometry.shell import Shell, Sphere
from ..geometry.surface import Surface
from ..io.archive import State
from ..io.frames import Frame
from ..tissues.conductivity import Conductivity, from_state, to_state
from ..tissues.roles import BONE, find_bone, role
from ..tissues.shells import checked, shell_names
from ..utils.arrays import Bools, Floats
from ..utils.frozen import FrozenDict, freeze
from .brain import Brain, Everywhere, ShellBrain

_SHELLS: dict[str, Any] = {"sphere": Sphere, "ellipsoid": Ellipsoid, "surface": Surface}


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A head's frame, boundaries and tissues; lengths are in m.

    Attributes
    ----------
    frame : Frame
        The frame of its positions.
    shells : tuple of Shell
        The boundaries, innermost first. MNE's sphere without layers has none.
    tissues : mapping
        The conductivities in S/m, innermost first.
    sources : tuple of str
        The tissues that hold sources, in a detailed head. Its shells are only outlines
        of the inner skull, the outer skull if there is bone, and the scalp. In a head
        of nested shells this is empty, and the innermost tissue holds the sources.
    repairs : tuple of str
        The faults that were found in the input, and what was done about each.
    center : array, shape (3,) | None
        The centre of a sphere without layers.
    """

    frame: Frame
    shells: tuple[Shell, ...]
    tissues: Mapping[str, Conductivity]
    sources: tuple[str, ...] = ()
    repairs: tuple[str, ...] = ()
    center: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tissues", FrozenDict(checked(self.tissues)))
        freeze(self)

    @property
    def is_nested(self) -> bool:
        """Whether each shell bounds one tissue."""
        return not self.sources

    @property
    def cavity(self) -> Shell:
        """The innermost shell."""
        if not self.shells:
            raise ValueError(
                "This sphere model has no layers, so it can be used only for MEG "
                "forward solutions. Pass a head_radius to mne.make_sphere_model."
            )
        return self.shells[0]

    @property
    def scalp(self) -> Shell:
        """The outermost shell."""
        return (self.cavity, *self.shells)[-1]

    @cached_property
    def skull(self) -> tuple[Shell, Shell]:
        """The inner and the outer skull; one and the same if there is no bone."""
        bone, shells = np.flatnonzero(find_bone(self.shell_tissues)), self.shells
        if len(bone) == 0:
            return (shells[-2] if len(shells) > 1 else self.cavity,) * 2
        return shells[max(bone[0] - 1, 0)], shells[bone[-1]]

    @property
    def brain(self) -> Brain:
        """All that the innermost shell encloses."""
        return ShellBrain(self.cavity) if self.shells else Everywhere()

    @property
    def holds_sources(self) -> Bools:
        """Mark the tissues that hold sources."""
        names = list(self.tissues)
        return np.isin(names, self.sources or names[:1])

    @property
    def cortex(self) -> str:
        """The tissue that stands for the brain: grey matter, if there is any."""
        names = self.sources or list(self.tissues)[:1]
        return next((name for name in names if role(name) == "gray"), names[-1])

    @property
    def shell_tissues(self) -> Mapping[str, Conductivity]:
        """The name of each shell, and the conductivity that stands for it."""
        if self.is_nested:
            return self.tissues
        names = list(self.tissues)
        bone = [name for name in names if role(name) in BONE] or names
        stand_in = {"brain": self.cortex, "skull": bone[-1], "scalp": names[-1]}
        return {n: self.tissues[stand_in[n]] for n in shell_names(len(self.shells))}

    def state(self) -> State:
        """Return what `from_state` needs."""
        kinds = {cls: kind for kind, cls in _SHELLS.items()}
        shells: Sequence[Any] = [
            shell if type(shell) in kinds else shell.triangulated()
            for shell in self.shells
        ]
        return self.frame.state() | {
            "shells": [{"kind": kinds[type(s)]} | asdict(s) for s in shells],
            "tissues": [(name, to_state(s)) for name, s in self.tissues.items()],
            "sources": self.sources,
            "repairs": self.repairs,
            "center": self.center,
        }

    @classmethod
    def from_state(cls, state: State) -> "Anatomy":
        """Make the anatomy whose `state` this is, in any format version."""
        shells = [_SHELLS[entry.pop("kind")](**entry) for entry in state["shells"]]
        # Before version 3, only detailed heads stated the map from the world frame.
        world_t = None if any(isinstance(s, Surface) for s in shells) else np.eye(4)
        center = state.get("center")
        if shells and np.isinf(shells[0].radius):  # their sphere without layers
            shells, center = [], shells[0].center
        return cls(
            Frame.from_state({"world_t": world_t} | state),
            tuple(shells),
            {name: from_state(sigma) for name, sigma in state["tissues"]},
            tuple(state.get("sources", ())),
            tuple(state.get("repairs", ())),
            center,
        )
