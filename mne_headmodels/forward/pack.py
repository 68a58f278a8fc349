"""Pack a gain matrix as an ``mne.Forward``."""

import os

import mne
import numpy as np
from mne.io.constants import FIFF

from .. import __version__
from ..io._mne import bare_info
from ..io.archive import State
from ..io.info import as_electrode
from ..utils.arrays import Floats
from .sources import positions


def pack_forward(
    gain: Floats,
    channels: State,
    mri_head_t: mne.Transform,
    src: mne.SourceSpaces,
    origin: str,
    ori: Floats | None = None,
) -> mne.Forward:
    """Wrap ``gain`` (n_channels, n_sources, 3) and ``src``, both in the head frame.

    ``origin`` says what computed it, and survives in the FIF file. With ``ori``
    (n_sources, 3) the orientations are fixed, and the gain's last axis has one entry.
    """
    dev_head_t = channels["dev_head_t"]
    info = bare_info(
        chs=[
            as_electrode({**ch, "loc": loc})
            for ch, loc in zip(channels["chs"], channels["locs"], strict=True)
        ],
        comps=[],
        bads=list(channels["bads"]),
        dev_head_t=None
        if dev_head_t is None
        else mne.Transform("meg", "head", dev_head_t.copy()),
        kit_system_id=channels["kit_system_id"],
        mri_head_t=mri_head_t.copy(),
        mri_file="instance of Transform",
        mri_id={"machid": np.zeros(2, np.int32), "version": 0, "secs": 0, "usecs": 0},
        meas_file="instance of Info",
        meas_id=None,
        working_dir=os.getcwd(),
        # FIF strings are Latin-1, and users name their tissues.
        command_line=f"mne-headmodels {__version__}: {origin}".encode(
            "ascii", "backslashreplace"
        ).decode(),
    )
    n_channels, n_sources = gain.shape[:2]
    data = gain.reshape(n_channels, -1)
    kind = FIFF.FIFFV_MNE_FREE_ORI if ori is None else FIFF.FIFFV_MNE_FIXED_ORI
    return mne.Forward(
        sol={
            "data": data,
            "nrow": n_channels,
            "ncol": data.shape[1],
            "row_names": list(info["ch_names"]),
            "col_names": [],
        },
        sol_grad=None,
        source_ori=kind,
        surf_ori=ori is not None,
        coord_frame=FIFF.FIFFV_COORD_HEAD,
        nchan=n_channels,
        nsource=n_sources,
        info=info,
        src=src,
        source_rr=positions(src),
        source_nn=np.tile(np.eye(3), (n_sources, 1)) if ori is None else ori,
        mri_head_t=mri_head_t.copy(),
        _orig_sol=data.copy(),
        _orig_sol_grad=None,
        _orig_source_ori=kind,
    )
