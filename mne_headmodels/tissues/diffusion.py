"""From diffusion tensors to conductivity tensors, which share their eigenvectors."""

import numpy as np

from ..dti.volume import from_eigen, is_positive_definite
from ..utils.arrays import Floats, blocks
from ..utils.checks import check_number
from ..utils.parallel import thread_map

#: σ/d in S·s/m³. Tuch et al. (2001), "Conductivity tensor mapping of the human brain
#: using diffusion tensor MRI", measured 0.844 S·s/mm³.
TUCH_SLOPE = 0.844e9
#: The most that a tensor's largest eigenvalue may be of its smallest, as in SimNIBS.
#: Noise makes some fits nearly singular, and those would act as wires or barriers.
MAX_RATIO = 10.0
#: In m²/s.
UNITS = {"mm²/s": 1e-6, "m²/s": 1.0, "µm²/ms": 1e-9}
#: In m²/s, from a fixed brain's mean diffusivity to beyond free water's.
_PLAUSIBLE = (0.1e-9, 4e-9)


def diffusivity_unit(tensors: Floats) -> str:
    """Return the one of `UNITS` in which tensors (n, 3, 3) can be a brain's."""
    if not len(tensors):
        raise ValueError(
            "There is no tensor, so the unit of diffusivity cannot be found."
        )
    typical = np.median(np.trace(tensors, axis1=1, axis2=2)) / 3
    for unit, size in UNITS.items():
        if _PLAUSIBLE[0] <= typical * size <= _PLAUSIBLE[1]:
            return unit
    raise ValueError(
        f"The tensors' median diffusivity is {typical:.3g}, which is a brain's (about "
        f"0.0007 mm²/s) in none of the units {', '.join(UNITS)}. The linear mapping "
        'needs the unit. Rescale the image, or pass mapping="volume".'
    )


def linear_conductivity(
    tensors: Floats, *, slope: float = TUCH_SLOPE, max_ratio: float = MAX_RATIO
) -> tuple[Floats, int]:
    """Map tensors (n, 3, 3) to S/m by σ = k D (Tuch et al., 2001).

    The median of the tensors shows their unit, so pass all of a tissue's at once.
    Eigenvalues under the largest one over ``max_ratio`` are raised to that value, and
    the number of tensors so changed is returned too.
    """
    slope = check_number("slope", slope, "S·s/m³")
    sigma, _, n_capped = _cap(tensors, max_ratio)
    if len(sigma):
        sigma *= slope * UNITS[diffusivity_unit(tensors)]
    return sigma, n_capped


def normalized_conductivity(
    tensors: Floats, isotropic: float, *, max_ratio: float = MAX_RATIO
) -> tuple[Floats, int]:
    """As `linear_conductivity`, by σ = σ₀ D / ∛det D with σ₀ ``isotropic``."""
    isotropic = check_number("The isotropic conductivity", isotropic, "S/m")
    sigma, det, n_capped = _cap(tensors, max_ratio)
    sigma *= (isotropic / np.cbrt(det))[:, None, None]
    return sigma, n_capped


def _cap(tensors: Floats, max_ratio: float) -> tuple[Floats, Floats, int]:
    """Return new, capped tensors, their determinants, and how many changed."""
    if not max_ratio >= 1:
        raise ValueError(f"max_ratio must be at least 1, got {max_ratio!r}.")
    out = np.array(tensors, dtype=float)
    if out.shape[1:] != (3, 3):
        raise ValueError(f"tensors must have the shape (n, 3, 3), got {out.shape}.")
    parts, det = blocks(len(out), 20_000), np.empty(len(out))
    if n_bad := sum(np.count_nonzero(~is_positive_definite(out[k])) for k in parts):
        raise ValueError(
            f"{n_bad:,} of the {len(out):,} tensors are not finite and positive "
            "definite."
        )

    def cap(part: slice) -> int:
        values = np.linalg.eigvalsh(out[part])
        floor = values[:, 2:] / max_ratio
        low, values = values[:, 0] < floor[:, 0], np.maximum(values, floor)
        out[part][low] = from_eigen(values[low], np.linalg.eigh(out[part][low])[1])
        det[part] = values.prod(axis=1)
        return int(low.sum())

    return out, det, sum(thread_map(cap, parts))
