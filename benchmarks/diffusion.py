"""Print the tables of docs/validation/diffusion.md."""

import sys
from pathlib import Path
from time import perf_counter

import detailed_cases as heads
import nibabel
import numpy as np
from report import row, run_parts, table
from scipy.spatial.transform import Rotation

import mne_headmodels as mh

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from diffusion_fit import COLUMN, ROW, design, fit_noisy, fractional_anisotropy

FIBRE = np.diag([1e-3, 1e-4, 1e-4])
PAIRS = np.array([[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]])


def even(n):
    return mh.compare_gradient_schemes({"": n}, n_orientations=1).bvecs[0]


def turned(tensor, n):
    turns = Rotation.from_quat(np.random.default_rng(1).normal(size=(n, 4))).as_matrix()
    return turns @ tensor @ turns.swapaxes(1, 2)


def angles(fits, tensor):
    cosines = np.linalg.eigh(fits)[1][..., 2] @ np.linalg.eigh(tensor)[1][:, 2]
    return np.degrees(np.arccos(np.minimum(abs(cosines), 1)))


def volume(inputs, snr):
    folder = inputs / "data/dti"
    files = (folder / name for name in ("tensor_fsl.nii.gz", "dwi.bval", "dwi.bvec"))
    return mh.compute_dti_crb(*files, snr, convention="fsl")


def limits(inputs):
    bvecs, rng = even(30), np.random.default_rng(0)
    tensor, g = turned(np.diag([1.2e-3, 5e-4, 2e-4]), 1)[0], design(1000, bvecs)
    slope = np.exp(-g @ tensor[ROW, COLUMN])[:, None] * g
    gaussian = np.linalg.inv(slope.T @ slope).diagonal() @ [1, 1, 1, 2, 2, 2]
    table("The bound's MSE over the Gaussian one, less 1", "SNR", "1 coil", "8", "64")
    for snr in 10, 100, 10_000:
        mse = {
            n: mh.compute_dti_crb(tensor, 1000, bvecs, snr, n_coils=n).mse
            for n in (1, 8, 64)
        }
        row(snr, *(f"{x * n * snr**2 / gaussian - 1:.1e}" for n, x in mse.items()))
    table(
        "20,000 fits over the bound",
        "SNR",
        "coils",
        "MSE",
        "SD of FA",
        "in the 95% cone",
    )
    for snr, n in (10, 1), (20, 1), (30, 1), (10, 8), (30, 8):
        fits = fit_noisy(tensor, 1000, bvecs, snr, n, 20_000, rng)
        crb = mh.compute_dti_crb(tensor, 1000, bvecs, snr, n_coils=n)
        mse = ((fits - tensor) ** 2).sum(axis=(1, 2)).mean() / crb.mse
        fa = fractional_anisotropy(fits).std() / crb.fa_std
        inside = np.mean(angles(fits, tensor) < crb.cone_angle())
        row(snr, n, f"{mse:.3f}", f"{fa:.3f}", f"{inside:.1%}")


def cone(inputs):
    tensors, six, rng = turned(FIBRE, 1000), even(6), np.random.default_rng(0)
    crb = mh.compute_dti_crb(tensors, 1200, six, 30)
    fitted = [
        np.percentile(angles(fit_noisy(t, 1200, six, 30, 1, 4000, rng), t), 95)
        for t in tensors[:100]
    ]
    table("The 95% cone in degrees, over orientations", "", "least", "mean", "largest")
    rows = {"dof=3": crb.cone_angle(dof=3), "dof=2": crb.cone_angle(), "fits": fitted}
    for name, values in rows.items():
        row(name, *(f"{f(values):.1f}" for f in (np.min, np.mean, np.max)))


def schemes(inputs):
    scanner = 1200, np.loadtxt(inputs / "data/dti/dwi.bvec").T[1:]
    found = mh.compare_gradient_schemes(
        {"6 in pairs of axes": PAIRS / 2**0.5}
        | {f"{n} repelled": n for n in (6, 10, 20)}
        | {"20 of a scanner": scanner}
        | {f"{n} repelled": n for n in (30, 40)}
    )
    table("Median (least-largest)", "directions", "relative error (%)", "95% cone (°)")
    for name, *measures in zip(
        found.names, 100 * found.relative_rmse, found.cone_angle, strict=True
    ):
        row(
            name,
            *(f"{np.median(x):.1f} ({x.min():.1f}-{x.max():.1f})" for x in measures),
        )


def forward(inputs):
    info, pos, model, affine = heads.diffusion_head(inputs)
    head = info, None, heads.discrete(pos)
    spread = mh.compute_dti_forward_spread(
        *head, model, volume(inputs, 20), n_draws=4, picks="eeg", affine=affine, rng=0
    )
    isotropic = mh.make_forward_solution(*head, model)
    rows = {
        "noise at SNR 20": spread.to_stc().data,
        "isotropic": mh.compare_forward(
            isotropic, spread.forward, picks="eeg"
        ).relative_error,
    }
    table("Relative error of the EEG gain", "", "median", "95th percentile")
    for name, values in rows.items():
        row(name, *(f"{x:.2%}" for x in np.percentile(values, [50, 95])))
    print(
        f"\n{spread.not_positive:.1%} of the drawn tensors were not positive definite"
    )


def timing(inputs):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    folder, start = inputs / "data/dti", perf_counter()
    crb = volume(inputs, 20)
    derived = crb.mse, crb.fa_std, crb.cone_angle()
    ours, start = perf_counter() - start, perf_counter()
    gradients = gradient_table(str(folder / "dwi.bval"), bvecs=str(folder / "dwi.bvec"))
    dwi = nibabel.load(folder / "dwi.nii.gz").get_fdata()
    TensorModel(gradients).fit(dwi, mask=crb.valid)
    peer = perf_counter() - start
    title = f"{np.isfinite(derived[0]).sum():,} tensors, from their files"
    table(title, "bound, with MSE, FA and cone", "DIPY's weighted fit", "ratio")
    row(f"{ours:.1f} s", f"{peer:.1f} s", f"{ours / peer:.2f}")


if __name__ == "__main__":
    run_parts(__doc__, limits, cone, schemes, forward, timing)
