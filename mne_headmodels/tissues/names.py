"""What a tissue's name says about it."""

import re
from collections.abc import Collection, Mapping
from typing import Any

#: The words that give a name its role. The first role that matches wins.
_WORDS = {
    "csf": ("csf", "ventricle", "ventricles", "fluid"),
    "spongy": ("spongy", "spongiosa", "diploe", "cancellous", "marrow"),
    "skull": ("skull", "bone", "compact", "compacta"),
    "white": ("white", "wm"),
    "gray": ("gray", "grey", "gm", "cortex"),
    "brain": ("brain", "brainstem", "cerebellum"),
    "scalp": ("scalp", "skin"),
    "soft": ("muscle", "fat", "eye", "eyes", "eyeballs", "cartilage", "soft"),
    "blood": ("blood", "vessel", "vessels"),
    "air": ("air",),
}


def role(name: str) -> str | None:
    """Return what kind of tissue this is, if its name tells."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = set(re.split(r"[^a-z]+|(?=matter|bone|fluid)", f"{spaced} {name}".lower()))
    return next((key for key, known in _WORDS.items() if words & set(known)), None)


def match_name(typed: Any, names: Collection[str]) -> Any:
    """Return the one of ``names`` that was typed, in any case; or else ``typed``."""
    if not isinstance(typed, str) or typed in names:
        return typed
    same = [name for name in names if name.casefold() == typed.casefold()]
    return same[0] if len(same) == 1 else typed


def match_keys(given: Mapping[Any, Any], names: Collection[str]) -> dict[Any, Any]:
    """Return values by tissue, with `match_name` applied to each key."""
    typed: dict[Any, Any] = {}
    for key in given:
        if (first := typed.setdefault(match_name(key, names), key)) != key:
            raise ValueError(
                f"{first!r} and {key!r} are one tissue, since case is ignored. Give "
                "only one of them."
            )
    return {name: given[key] for name, key in typed.items()}
