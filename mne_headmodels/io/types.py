"""The types of the arguments that take one of MNE's objects, or its file."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import mne
import numpy as np
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

from ..utils.checks import PathType

InfoLike = mne.Info | PathType
TransLike = mne.Transform | PathType | None
SourcesLike = mne.SourceSpaces | PathType
ForwardLike = mne.Forward | PathType
CovLike = mne.Covariance | PathType
#: A covariance, or the standard deviation of each channel type.
NoiseLike = CovLike | Mapping[str, float]
EpochsLike = mne.BaseEpochs | PathType
EvokedLike = mne.Evoked | PathType
Recorded = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
DipolesLike = mne.Dipole | PathType | Sequence[mne.Dipole | PathType]
LabelsLike = mne.Label | mne.BiHemiLabel | PathType | Iterable[mne.Label | PathType]
ScalarEstimate = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
AnyEstimate = (
    ScalarEstimate
    | mne.VectorSourceEstimate
    | mne.VolVectorSourceEstimate
    | mne.MixedVectorSourceEstimate
)
ImageLike = SpatialImage | PathType
#: An image, or a closed surface: its file, MNE's dict, or its points and triangles.
MaskLike = ImageLike | Mapping[str, Any] | tuple[ArrayLike, ArrayLike]
RandomLike = (
    int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
)
#: An image of tensors, or dtifit's files.
TensorsLike = ImageLike | Sequence[ImageLike] | Mapping[str, ImageLike]
