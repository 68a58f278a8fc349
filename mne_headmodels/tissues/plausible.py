"""The conductivities that a tissue can have, to catch a wrong unit or order."""

from collections.abc import Collection, Mapping

from mne.utils import warn

from .conductivity import Conductivity, describe, principal
from .names import role

#: In S/m, by role. Each range is wider than measurements are, so that a study may
#: vary a tissue, but a value in mS/m, S/cm or Ω·m falls outside it.
_RANGES: dict[str | None, tuple[float, float]] = {
    **dict.fromkeys(("brain", "gray", "white", "scalp", "blood"), (0.02, 3.0)),
    **dict.fromkeys(("skull", "spongy"), (0.0003, 0.5)),
    "csf": (0.1, 6.0),
    "soft": (0.005, 3.0),
    "air": (0.0, 3.0),
    None: (0.0, 10.0),
}


def warn_implausible(
    tissues: Mapping[str, Conductivity],
    given: Collection[str] | None = None,
    fillings: Collection[str] = (),
) -> None:
    """Warn of the conductivities of a head that are unlikely; by default of all.

    The names of ``fillings`` tell nothing: a "skull_defect" need not be bone.
    """
    scalp = [max(principal(s)) for name, s in tissues.items() if role(name) == "scalp"]
    found = []
    for name in tissues if given is None else given:
        low, high = _RANGES[None if name in fillings else role(name)]
        values = principal(tissues[name])
        # In a homogeneous head, the skull conducts as the scalp does.
        most = max(high, min(max(scalp, default=0), _RANGES["scalp"][1]))
        if min(values) < low or max(values) > most:
            found.append(
                f"{describe(tissues[name])} S/m for {name} (expected {low:g} to "
                f"{high:g})"
            )
    if found:
        warn(
            f"Implausible conductivity: {'; '.join(found)}. Conductivities must be in "
            "S/m, not mS/m or S/cm. A list of conductivities must start with the "
            "innermost tissue."
        )
