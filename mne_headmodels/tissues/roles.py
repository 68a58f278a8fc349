"""Tissues chosen and ordered by their roles, and their conductivities."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from mne.utils import warn

from ..utils.arrays import Bools
from .conductivity import Conductivity, principal_values
from .defaults import CONDUCTIVITIES
from .names import match_keys, match_name
from .names import role as role
from .plausible import warn_implausible
from .shells import checked
from .tables import load_conductivity, tissue_name

BRAIN, BONE, SOFT = ("white", "gray", "brain"), ("skull", "spongy"), ("scalp", "soft")


def having(names: Collection[str], *roles: str) -> Bools:
    """Mark the tissues that have one of these roles."""
    return np.array([role(name) in roles for name in names], bool)


def find_bone(tissues: Mapping[str, Conductivity]) -> Bools:
    """Mark the skull's tissues: by name, or else the worst conductor in between.

    A name may tell of only one layer, as "diploe" does between two "tables". So
    unknown tissues count too if they conduct no better than a named bone.
    """
    bone, radial = having(tissues, *BONE), principal_values(tissues)[0]
    poor = radial < 0.2 * min(radial[0], radial[-1])
    if not bone.any():
        return poor & ~having(tissues, "air", "csf", "soft")
    unknown = np.array([role(name) is None for name in tissues])
    return bone | (unknown & poor & (radial <= radial[bone].max()))


def order_tissues(depth: Mapping[str, float]) -> list[str]:
    """Order tissues innermost first: by role, and the others by their depth."""
    ranks = ["white", "gray", "brain", "csf", "blood", "spongy", "skull", "air", "soft"]
    rank = {key: k for k, key in enumerate([*ranks, "scalp"])}
    if having(depth, "skull").sum() > 1:  # the tables have names of their own
        rank["spongy"] = rank["skull"]
    known = [name for name in depth if role(name)]
    names = sorted(known, key=lambda name: (rank[str(role(name))], -depth[name], name))
    for name in sorted(set(depth) - set(known), key=lambda name: (-depth[name], name)):
        deeper = sum(depth[other] > depth[name] for other in names)
        names.insert(deeper, name)
    return names


def pick_sources(names: Sequence[str], wanted: Any) -> tuple[str, ...]:
    """Return the tissues that may hold sources; ``names`` are innermost first."""
    if wanted is None:
        named = tuple(name for name in names if role(name) in BRAIN)
        if not named and role(names[0]):
            raise ValueError(
                f"None of the tissues {', '.join(names)} is brain, gray or white. Pass "
                "source_tissues to say which tissues hold the sources."
            )
        return named or (names[0],)
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    wanted = [match_name(name, names) for name in wanted]
    if not wanted or not set(wanted) <= set(names):
        raise ValueError(f"source_tissues must be among {list(names)}; got {wanted}.")
    return tuple(name for name in names if name in wanted)


def assign_conductivity(
    names: Sequence[str], conductivity: Any, absent: Collection[str] = ()
) -> dict[str, Conductivity]:
    """Give each tissue the user's conductivity, or else its default."""
    given = {} if conductivity is None else conductivity
    given = load_conductivity(given, [*names, *sorted(set(absent) - set(names))])
    if not isinstance(given, Mapping):
        raise TypeError(
            f"conductivity must map tissue names ({', '.join(names)}) to S/m; "
            f"got {conductivity!r:.80}."
        )
    given = match_keys(given, {*names, *absent})
    if unknown := [repr(k) for k in given if k not in names and k not in absent]:
        raise ValueError(
            f"conductivity names {', '.join(unknown)}, but the tissues are "
            f"{', '.join(names)}."
        )
    if unused := [repr(name) for name in given if name not in names]:
        warn(
            f"The conductivity of {', '.join(unused)} has no effect: the head has only "
            f"{', '.join(names)}."
        )
    keys = {name: tissue_name(name) for name in names}
    if bare := [n for n in names if n not in given and keys[n] not in CONDUCTIVITIES]:
        raise ValueError(
            f"No conductivity for the tissue {', '.join(map(repr, bare))}. Pass "
            f"conductivity={{{bare[0]!r}: S/m}}; there are defaults for "
            f"{', '.join(CONDUCTIVITIES)}."
        )
    tissues = checked(
        {n: given[n] if n in given else CONDUCTIVITIES[keys[n]].value for n in names}
    )
    warn_implausible(tissues)
    return tissues
