"""From an Info to coils, electrodes and contacts that are checked against a head."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..analytic.coils import Coils
from ..analytic.contacts import Contacts
from ..anatomy.head import Anatomy
from ..implants.implants import Implants
from ..io.archive import State
from ..io.info import contact_names, pick_names
from ..utils.arrays import Floats
from ..utils.checks import check_option
from .coils import check_coils, read_coils
from .contacts import omit_lost_bads, place_contacts
from .electrodes import place_electrodes
from .probes import Probes, describe, described_info

KINDS = ("MEG", "EEG", "contacts")


@dataclass(frozen=True, eq=False)
class Sensors:
    """The channels of a lead field: MEG, then EEG, then intracranial ones.

    Attributes
    ----------
    channels : dict
        What `describe` returns.
    probes : Probes
        The coils, electrodes and contacts, reference ones too, in the model's frame.
    mixing : sparse array, shape (n_channels, n_probes)
        The channels as sums of probes: compensation and EEG references.
    """

    channels: State
    probes: Probes
    mixing: sparse.csr_array

    @property
    def info(self) -> mne.Info:
        """A new Info of the channels, with their true types."""
        return described_info(self.channels)

    def state(self) -> State:
        """Return what `from_state` needs."""
        coils, mixing = self.probes.coils, self.mixing
        return {
            "channels": self.channels,
            "coils": [coils.points, coils.moments, coils.counts],
            "electrodes": self.probes.electrodes,
            "contacts": astuple(self.probes.contacts),
            "mixing": [mixing.data, mixing.indices, mixing.indptr],
        }

    @classmethod
    def from_state(cls, state: State) -> "Sensors":
        """Make the sensors whose `state` this is."""
        contacts = Contacts(*state.get("contacts", ()))  # format version 1 has none
        probes = Probes(Coils(*state["coils"]), state["electrodes"], contacts)
        shape = len(state["channels"]["chs"]), len(probes)
        mixing = sparse.csr_array(tuple(state["mixing"]), shape)
        mixing.check_format()
        return cls(state["channels"], probes, mixing)


@dataclass(frozen=True, kw_only=True)
class SensorOptions:
    """Which channels to solve for, and how; see `make_forward_solution`."""

    meg: bool = True
    eeg: bool = True
    ieeg: bool = True
    ignore_ref: bool = False
    on_inside: str = "raise"
    contact_size: Mapping[str, ArrayLike] | None = None

    def __post_init__(self) -> None:
        check_option("on_inside", self.on_inside, ("raise", "warn", "ignore"))

    def pick(self, info: mne.Info) -> dict[str, list[str]]:
        """Return the names of the channels to solve for, by those `KINDS` with any."""
        contacts = contact_names(info)
        scalp = [n for n in pick_names(info, eeg=bool(self.eeg)) if n not in contacts]
        names = pick_names(info, meg=bool(self.meg)), scalp, contacts * bool(self.ieeg)
        if not any(names):
            raise ValueError(
                "No MEG or EEG channels found in info, and no intracranial ones, with "
                f"meg={self.meg}, eeg={self.eeg} and ieeg={self.ieeg}. Check the "
                "channel types."
            )
        return {kind: some for kind, some in zip(KINDS, names, strict=True) if some}


def place_sensors(
    info: mne.Info,
    names: Mapping[str, list[str]],
    head_model_t: Floats,
    anatomy: Anatomy,
    implants: Implants,
    options: SensorOptions,
) -> Sensors:
    """Put the channels of `SensorOptions.pick` on a head, and check that they fit."""
    meg, eeg, ieeg = (names.get(kind, []) for kind in KINDS)
    if ieeg:
        if not anatomy.shells:
            raise ValueError(
                "This sphere model has no layers, which intracranial channels need. "
                "Give mne.make_sphere_model a head_radius, or pass ieeg=False."
            )
        kept = omit_lost_bads(info, ieeg, head_model_t, anatomy.skull[1], implants)
        ieeg = kept if kept or meg or eeg else ieeg
    channels, contacts = describe(info, meg + eeg + ieeg), Contacts()
    coils = Coils(np.empty((0, 3)), np.empty((0, 3)), np.empty(0, int))
    electrodes: Floats = np.empty((0, 3))
    mixing = []
    if meg:
        coils, centers, compensation = read_coils(
            info, head_model_t, options.ignore_ref
        )
        check_coils(centers, anatomy, options.on_inside)
        mixing.append(compensation)
    if eeg:
        electrodes, references = place_electrodes(info, eeg, head_model_t, anatomy)
        mixing.append(references)
    if ieeg:
        contacts, pairs, channels["locs"][-len(ieeg) :] = place_contacts(
            info, ieeg, head_model_t, anatomy.skull, implants, options.contact_size
        )
        mixing.append(pairs)
    mixing = sparse.csr_array(sparse.block_diag(mixing))
    return Sensors(channels, Probes(coils, electrodes, contacts), mixing)
