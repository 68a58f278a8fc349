"""What implants do to the signals: the same sources with and without them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger
from scipy.spatial import cKDTree

from ..forward.compare.compare import ForwardComparison, compare_forward
from ..forward.make import make_forward_solution, make_lead_field
from ..implants.implants import Implants
from ..io.frames import head_to
from ..io.info import channel_types
from ..io.types import InfoLike, RandomLike, SourcesLike, TransLike
from ..models.adapt import ModelLike, read_model
from ..models.base import HeadModel
from ..utils.arrays import Bools, Floats, Ints, dot, norm
from ..utils.checks import check_count, check_number, check_option
from ..utils.logs import Verbose, verbose

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ImplantStudy:
    """Forward solutions before and after surgery, from `compute_implant_study`.

    In the methods, ``ch_type`` is one type of channel, such as ``"eeg"``,
    ``"mag"`` or ``"ecog"``, and ``stage`` is a key of ``forwards``. Electrodes
    have an average reference. Cortical sources point along the cortex's normal;
    others count as one vector of three orientations.

    Attributes
    ----------
    forwards : mapping of mne.Forward
        The forward solution at each stage: ``"intact"`` and ``"implanted"``, and
        between them ``"holes"`` if the model has both holes and sheets. All have the
        same sources, and their contacts are in the same places.
    region : array of bool, shape (n_sources,)
        The sources near a sheet, or near a hole if there is no sheet.
    alignment : array, shape (n_sources,)
        The cosine between a cortical source and the nearest implant's normal,
        from 0 to 1. NaN for other sources.
    """

    forwards: Mapping[str, mne.Forward]
    region: Bools
    alignment: Floats
    _background: Ints

    def __repr__(self) -> str:
        return (
            f"<ImplantStudy | {', '.join(self.forwards)} | {self.region.sum():,} of "
            f"{len(self.region):,} sources near the implants>"
        )

    def _oriented(self, stage: str) -> mne.Forward:
        check_option("stage", stage, self.forwards)
        return _along_cortex(self.forwards[stage])

    def ch_names(self, ch_type: str = "eeg") -> list[str]:
        """Return the good channels of a type, in the order of the results."""
        info = self.forwards["intact"]["info"]
        types = channel_types(info)
        check_option("ch_type", ch_type, dict.fromkeys(types.values()))
        return [
            n for n, kind in types.items() if kind == ch_type and n not in info["bads"]
        ]

    def compare(
        self,
        ch_type: str = "eeg",
        stage: str = "implanted",
        reference: str = "intact",
        *,
        ord: float = np.inf,
    ) -> ForwardComparison:
        """Return `compare_forward` of two stages, with its maps and plots."""
        pair = self._oriented(stage), self._oriented(reference)
        return compare_forward(*pair, picks=self.ch_names(ch_type), ord=ord)

    def attenuation(self, ch_type: str = "eeg", stage: str = "implanted") -> Floats:
        """Return the ratio of each source's largest reading, intact to ``stage``."""
        return 1 / self.compare(ch_type, stage).mag

    def sensor_attenuation(
        self, ch_type: str = "eeg", stage: str = "implanted"
    ) -> Floats:
        """Return the ratio of each sensor's RMS for ``region``, intact to ``stage``."""
        return 1 / self.compare(ch_type, stage, ord=2).per_sensor(self.region).mag

    def snr(
        self, ch_type: str = "eeg", stage: str = "implanted", *, amplitude: float = 10.0
    ) -> Floats:
        """Return the power ratio (n_channels, n_sources) of a source to the background.

        The background is independent dipoles of one size at random sources, the
        same at every stage. The source's moment is ``amplitude`` times theirs.
        """
        amplitude = check_number("amplitude", amplitude, "background moments")
        fwd = self._oriented(stage)
        rows = np.isin(fwd["sol"]["row_names"], self.ch_names(ch_type))
        gain = fwd["sol"]["data"][rows].reshape(rows.sum(), fwd["nsource"], -1)
        if ch_type not in ("mag", "grad"):
            gain = gain - gain.mean(axis=0)
        power = dot(gain.astype(float), gain)
        return amplitude**2 * power / power[:, self._background].sum(axis=1)[:, None]

    def plot(
        self, ch_type: str = "eeg", stage: str = "implanted", *, show: bool = True
    ) -> "Figure":
        """Draw the attenuation of sources and of sensors, and the change of SNR."""
        from ..forward.compare.plot import plot_rows

        comparison = self.compare(ch_type, stage)
        sensors = comparison.ch_pos
        before, after = (
            self.snr(ch_type, key)[:, self.region].mean(axis=1)
            for key in ("intact", stage)
        )
        rows = [
            ("sources", "Attenuation", comparison.pos, 1 / comparison.mag),
            (
                f"{ch_type} sensors",
                "Attenuation near the implants",
                sensors,
                self.sensor_attenuation(ch_type, stage),
            ),
            (
                f"{ch_type} sensors",
                f"SNR, intact over {stage}",
                sensors,
                before / after,
            ),
        ]
        return plot_rows(rows, True, show)


@verbose
def compute_implant_study(
    info: InfoLike,
    trans: TransLike,
    src: SourcesLike,
    model: ModelLike,
    *,
    ieeg: bool = True,
    distance: float = 0.015,
    n_background: int = 400,
    rng: RandomLike = None,
    mindist: float = 0.0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ImplantStudy:
    """Solve a head intact, with its holes, and with its holes and sheets.

    Parameters
    ----------
    info, trans, src
        As in `make_forward_solution`. Sources outside the brain are dropped.
    model : FEMModel | path-like
        A head with subdural grids, skull holes or both.
    ieeg : bool
        Whether to include the intracranial channels, which take most of the time.
    distance : float
        Sources within this distance of an implant, in m, make `ImplantStudy.region`.
    n_background : int
        How many random sources make the background of `ImplantStudy.snr`.
    rng : int | numpy.random.Generator | None
        The seed for choosing those sources.
    mindist, n_jobs, verbose
        As in `make_forward_solution`.

    Returns
    -------
    study : ImplantStudy
        The forward solutions, with attenuations, SNRs and plots.
    """
    model, distance = read_model(model), check_number("distance", distance, "m")
    if not (model.sheets or model.implants.holes):
        raise ValueError(
            "The model has no implants to study. Add them with its method "
            "with_subdural_grid or with_skull_hole."
        )
    n_background = check_count("n_background", n_background, 1, 1_000_000)
    rng, implants = np.random.default_rng(rng), model.implants
    bare = tuple(replace(grid, insulating=False) for grid in implants.grids)
    stages = {"intact": Implants(bare, regions=implants.regions)}
    if implants.grids and implants.holes:
        stages["holes"] = Implants(bare, implants.holes, regions=implants.regions)
    options: dict[str, Any] = {"ieeg": ieeg, "n_jobs": n_jobs}
    logger.info("Solving the implanted head")
    last = make_forward_solution(info, trans, src, model, mindist=mindist, **options)
    forwards = {}
    for name, some in stages.items():
        logger.info(f"Solving the stage {name!r}")
        lead_field = make_lead_field(
            info, trans, model.meshed().with_implants(some), **options
        )
        forwards[name] = lead_field.forward_of(last["src"].copy())
        del lead_field  # it may hold gigabytes
    gap, alignment = _relate(last, model)
    background = rng.integers(last["nsource"], size=n_background)
    forwards["implanted"] = last
    return ImplantStudy(
        MappingProxyType(forwards), gap < distance, alignment, background
    )


def _relate(fwd: mne.Forward, model: HeadModel) -> tuple[Floats, Floats]:
    """Return each source's distance from the implants, and its `alignment`."""
    to_model = head_to(model.coord_frame, fwd["mri_head_t"])
    pos, implants = apply_trans(to_model, fwd["source_rr"]), model.implants
    covers = [sheet.cover() for sheet in implants.sheets]
    normals = [s.locate(c)[2] for s, c in zip(implants.sheets, covers, strict=True)]
    for hole in [] if covers else implants.holes.values():
        wall = model.anatomy.cavity.triangulated().points
        chosen = (hole.inset(wall) > 0) & hole.spans(wall)
        chosen[norm(wall - hole.center).argmin()] = True
        covers.append(wall[chosen])
        normals.append(np.tile(hole.axis, (chosen.sum(), 1)))
    gap, nearest = cKDTree(np.vstack(covers)).query(pos)
    if fwd["src"].kind != "surface":
        return gap, np.full(len(gap), np.nan)
    ori = _along_cortex(fwd)["source_nn"] @ to_model[:3, :3].T
    return gap, np.abs(dot(ori, np.vstack(normals)[nearest]))


def _along_cortex(fwd: mne.Forward) -> mne.Forward:
    """Fix cortical sources along their normals, and leave other sources free."""
    if fwd["src"].kind != "surface":
        return fwd
    return mne.convert_forward_solution(fwd, force_fixed=True, verbose=False)
