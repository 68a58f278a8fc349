"""The names and conductivities of shells."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mne.io.constants import FIFF

from ..utils.checks import check_number
from .conductivity import Anisotropy, Conductivity, principal_values
from .defaults import CONDUCTIVITIES
from .names import match_keys
from .plausible import warn_implausible
from .tables import load_conductivity

_NAMES = {
    1: ("brain",),
    2: ("brain", "scalp"),
    3: ("brain", "skull", "scalp"),
    4: ("brain", "csf", "skull", "scalp"),
}
#: MNE's surface ids, which rise outward.
SURFACE_IDS = {
    "brain": FIFF.FIFFV_BEM_SURF_ID_BRAIN,
    "csf": FIFF.FIFFV_BEM_SURF_ID_CSF,
    "skull": FIFF.FIFFV_BEM_SURF_ID_SKULL,
    "scalp": FIFF.FIFFV_BEM_SURF_ID_HEAD,
}
#: Past this ratio between tissues, rounding errors show in the solution.
MAX_CONTRAST = 1e8


def shell_names(n_shells: int) -> tuple[str, ...]:
    """Return the names of up to four shells, innermost first."""
    return _NAMES[n_shells]


def surface_ids(n_shells: int) -> list[int]:
    """Return MNE's id of each shell, innermost first."""
    if n_shells in _NAMES:
        return [SURFACE_IDS[name] for name in _NAMES[n_shells]]
    unknown = [FIFF.FIFFV_BEM_SURF_ID_UNKNOWN] * (n_shells - 2)
    return [SURFACE_IDS["brain"], *unknown, SURFACE_IDS["scalp"]]


def name_shells(
    own: Sequence[Conductivity | None], conductivity: Any, names: Sequence[str] = ()
) -> dict[str, Conductivity]:
    """Return the shells' tissues from the input's conductivities and the user's."""
    tissues = combine(own, conductivity, names)
    warn_implausible(tissues)
    return tissues


def combine(
    own: Sequence[Conductivity | None], conductivity: Any, names: Sequence[str] = ()
) -> dict[str, Conductivity]:
    """Do as `name_shells`, but without warning of implausible values."""
    n, names = len(own), names or _NAMES.get(len(own), ())
    conductivity = load_conductivity(conductivity, names)
    if not names and conductivity is None and None not in own:
        names = ("brain", *(f"shell_{k}" for k in range(2, n)), "scalp")
    if not names:
        return users_names(n, conductivity)
    if conductivity is None:
        conductivity = {}
    elif not isinstance(conductivity, Mapping):
        values = np.atleast_1d(np.array(conductivity, dtype=object))
        if values.shape != (n,):
            raise ValueError(
                f"conductivity needs {n} values, for {', '.join(names)}; "
                f"got {conductivity!r}."
            )
        conductivity = dict(zip(names, values, strict=True))
    tissues = {
        name: CONDUCTIVITIES[name].value if sigma is None else sigma
        for name, sigma in zip(names, own, strict=True)
    }
    return override(tissues, conductivity)


def users_names(n: int, conductivity: Any) -> dict[str, Conductivity]:
    """Require a name and a conductivity for each of ``n`` shells."""
    conductivity = load_conductivity(conductivity)
    if isinstance(conductivity, Mapping) and len(conductivity) == n:
        tissues = checked(conductivity)
        ids = [SURFACE_IDS[k] for k in map(str.lower, tissues) if k in SURFACE_IDS]
        if ids == sorted(ids):
            return tissues
    raise ValueError(
        f"A model of {n} shells needs conductivity={{name: S/m, ...}} with {n} "
        f"entries, innermost first; got {conductivity!r}."
    )


def override(
    tissues: Mapping[str, Conductivity], changes: Mapping[str, Any]
) -> dict[str, Conductivity]:
    """Return the tissues with some conductivities replaced."""
    changes = match_keys(changes, tissues)
    if unknown := [repr(name) for name in changes if name not in tissues]:
        raise ValueError(
            f"The model has no tissue {', '.join(unknown)}; its tissues, innermost "
            f"first, are {', '.join(tissues)}."
        )
    return checked({**tissues, **changes})


def checked(tissues: Mapping[Any, Any]) -> dict[str, Conductivity]:
    """Require names, and conductivities that are positive and finite."""
    if not all(isinstance(name, str) for name in tissues):
        raise TypeError(f"Tissue names must be strings, got {list(tissues)}.")
    out = {
        name: sigma
        if isinstance(sigma, Anisotropy)
        else check_number(f"The conductivity of {name}", sigma, "S/m")
        for name, sigma in tissues.items()
    }
    values = principal_values(out)
    if (contrast := values.max() / values.min()) > MAX_CONTRAST:
        raise ValueError(
            f"The conductivity of one tissue is {contrast:.3g} times that of another; "
            f"the limit is {MAX_CONTRAST:g}, past which rounding errors spoil the "
            f"solution. Got {out} in S/m."
        )
    return out
