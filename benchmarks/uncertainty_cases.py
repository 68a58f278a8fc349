"""Spheres whose true heads and sensors differ from the given ones, solved exactly."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from numpy.polynomial.legendre import legval
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.analytic.coils import Coils
from mne_headmodels.analytic.sphere import eeg_gain, meg_gain
from mne_headmodels.utils.arrays import dot, norm, unit

RADII, SIGMA = np.array([0.079, 0.085, 0.092]), np.array([0.3, 0.006, 0.3])
DEPTHS = 0.03, 0.068  # how far the sources are from the centre
#: The number of electrodes, and the lowest one's height over the scalp's radius.
CAPS = {"EEG": (64, -0.3), "EEG, 128": (128, -0.3), "EEG, low cap": (64, -0.7)}
NOISE = {"eeg": 1e-6, "seeg": 5e-6, "mag": 20e-15, "grad": 5e-13}


def sphere():
    return mne.make_sphere_model(
        (0, 0, 0), RADII[-1], relative_radii=RADII / RADII[-1], sigmas=SIGMA
    )


def info_of(places, kind):
    names = [f"{'ABCDEFGHIJKL'[k // 12]}{k % 12 + 1}" for k in range(len(places))]
    info = mne.create_info(names, 1000.0, kind)
    for ch, place in zip(info["chs"], places, strict=True):
        ch["loc"] = np.r_[place, np.zeros(9)]
    return info


def cap(n, lowest):
    """Return directions that cover a unit sphere evenly, down to a height."""
    z, angle = np.linspace(0.99, lowest, n), np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.c_[np.sqrt(1 - z * z)[:, None] * np.c_[np.cos(angle), np.sin(angle)], z]


def shafts(center=(0.045, 0.0, 0.01), seed=0):
    """Return 6 shafts of 12 contacts, 3.5 mm apart, that enter from the side."""
    rng = np.random.default_rng(seed)
    places = []
    for y in (-0.02, 0.0, 0.02):
        for z in (-0.01, 0.01):
            axis = unit(rng.normal([1.0, 0, 0], 0.15))
            middle = np.add(center, [0, y, z]) + rng.normal(0, 0.002, 3)
            places.append(middle + 0.0035 * np.arange(-5.5, 6)[:, None] * axis)
    return np.vstack(places)


def noise_of(info):
    return np.array([NOISE[kind] for kind in info.get_channel_types()])


def cov_of(info):
    return mne.Covariance(noise_of(info) ** 2, info["ch_names"], [], [], 1)


def with_noise(info, maps, snr, rng):
    """Scale maps (n, n_channels) to an RMS over the channels' noise; rng adds that."""
    noise = noise_of(info)
    if (electric := np.isin(info.get_channel_types(), ["eeg", "seeg"])).any():
        maps = maps - electric * maps[:, electric].mean(axis=1, keepdims=True)
    maps = snr * maps / np.sqrt(np.mean((maps / noise) ** 2, axis=1, keepdims=True))
    if rng is not None:
        maps = maps + noise * rng.normal(size=maps.shape)
    return mne.EvokedArray(maps.T, info)


def contact_potentials(radii, sigma, contacts, pos, moment):
    """Return a dipole's potential within the innermost sphere, by its series."""
    n = np.arange(1.0, 200)
    admittance = np.zeros_like(n)  # σ r u' / u, carried inward from the scalp
    for k in range(len(radii) - 1, -1, -1):
        rising = (admittance + sigma[k] * (n + 1)) / (sigma[k] * n - admittance)
        if k:
            rising = rising * (radii[k - 1] / radii[k]) ** (2 * n + 1)
            admittance = sigma[k] * (n * rising - n - 1) / (1 + rising)

    def monopole(p):
        ratio = norm(contacts) * norm(p) / radii[0] ** 2
        terms = np.r_[0, rising][:, None] * ratio ** np.r_[0, n][:, None] / radii[0]
        series = legval(unit(contacts) @ unit(p), terms, tensor=False)
        return (1 / norm(contacts - p) + series) / (4 * np.pi * sigma[0])

    return (monopole(pos + 1e-6 * moment) - monopole(pos - 1e-6 * moment)) / 2e-6


@dataclass
class Case:
    """Sensors of one kind, and their lead field in the given spheres."""

    kind: str
    info: mne.Info
    lead_field: mh.LeadField

    def source(self, rng):
        """Return a place and an orientation."""
        moment = unit(rng.normal(size=3))
        if self.kind == "sEEG":  # among the shafts, and 3 mm or more from a contact
            while True:
                pos = [0.042, 0, 0.01] + rng.uniform(-1, 1, 3) * [0.02, 0.025, 0.017]
                contacts = self.lead_field.sensors.probes.contacts.centers
                if norm(contacts - pos).min() > 0.003 and norm(pos) < 0.068:
                    return pos, moment
        outward = unit(rng.normal(size=3))
        outward[2] = abs(outward[2])
        if self.kind == "MEG":
            moment = unit(np.cross(moment, outward))
        return rng.uniform(*DEPTHS) * outward, moment

    def draw(self, uncertainty, rng):
        """Return a source and its map, with a drawn head and drawn sensors."""
        (pos, moment), probes = self.source(rng), self.lead_field.sensors.probes
        radii, sigma = RADII.copy(), SIGMA.copy()
        radii[0] += uncertainty.skull_thickness * np.clip(rng.normal(), -3.5, 3.5)
        for name, factor in (uncertainty.conductivity or {}).items():
            sigma[["brain", "skull", "scalp"].index(name)] *= factor ** rng.normal()
        turn = Rotation.from_rotvec(
            rng.normal(0, uncertainty.rotation, 3), degrees=True
        )
        turn, shift = turn.as_matrix().T, rng.normal(0, uncertainty.translation, 3)
        if self.kind == "MEG":
            coils = probes.coils
            coils = Coils(
                coils.points @ turn + shift, coils.moments @ turn, coils.counts
            )
            values = meg_gain(coils, pos[None])[:, 0] @ moment
        elif self.kind == "EEG":
            normal = unit(probes.electrodes)
            moves = rng.normal(0, uncertainty.electrodes, normal.shape)
            places = probes.electrodes + moves - dot(moves, normal)[:, None] * normal
            values = (
                eeg_gain(radii, sigma, places @ turn + shift, pos[None])[:, 0] @ moment
            )
        else:
            places = probes.contacts.centers
            places = places + rng.normal(0, uncertainty.contacts, places.shape)
            values = contact_potentials(radii, sigma, places, pos, moment)
        truth = pos + rng.normal(0, uncertainty.anatomy, 3)
        return truth, self.lead_field.sensors.mixing @ values


@cache
def case(kind):
    if kind in CAPS:
        kind, info = "EEG", info_of(RADII[-1] * cap(*CAPS[kind]), "eeg")
    elif kind == "sEEG":
        info = info_of(shafts(), "seeg")
    else:
        info = mne.channels.read_meg_canonical_info("neuromag")
        info = mne.pick_info(info, np.arange(306).reshape(-1, 3)[::2].ravel())
        info["dev_head_t"] = mne.Transform("meg", "head")
    return Case(kind, info, mh.make_lead_field(info, None, sphere()))
