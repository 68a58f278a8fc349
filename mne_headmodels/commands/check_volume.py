"""The part of ``mne-headmodels check`` for segmentations, meshes and tensors."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from ..dti.conventions import read_tensors
from ..models.base import HeadModel
from ..models.make.mesh import make_fem_model_from_mesh
from ..models.make.segmentation import survey_segmentation
from ..models.make.subject import make_fem_model_from_subject
from ..utils.findings import Findings
from .flags import given
from .model import add_tensors, head_options


def check_segmentation(args: Namespace, findings: Findings) -> HeadModel | None:
    """Check the image, and mesh it coarsely if anything has to be placed in it."""
    draft = findings.attempt(
        "segmentation",
        lambda: survey_segmentation(**head_options("segmentation", args)),
    )
    if draft is None:
        return None
    findings.add("segmentation", "ok", draft.describe())
    if not given(args, "meas", "electrodes", "src", "tensors"):
        return None
    return _unless_refused(findings, "segmentation", partial(draft.mesh, "coarse"))


def check_mesh(args: Namespace, findings: Findings) -> HeadModel | None:
    """Check another program's mesh."""
    model = findings.attempt(
        "mesh", lambda: make_fem_model_from_mesh(**head_options("mesh", args), order=1)
    )
    if model is not None:
        tissues = ", ".join(model.conductivity)
        findings.add("mesh", "ok", f"{len(model.mesh.cells):,} cells of {tissues}")
    return model


def check_tensors(args: Namespace, model: HeadModel | None, findings: Findings) -> None:
    """Check the image by itself, and then that it covers the head's tissue."""
    if findings.attempt("tensors", read_tensors, args.tensors, args.convention) is None:
        return
    faulty = {topic for topic, level, _ in findings.items if level == "error"}
    if model is None or faulty - {"tensors"}:
        findings.add(
            "tensors", "skipped", "the file is readable, but no valid head is given"
        )
        return
    if not given(args, "bem", "segmentation", "mesh"):
        options = head_options("subject", args)
        make = partial(make_fem_model_from_subject, resolution="coarse", **options)
        model = _unless_refused(findings, "tensors", make)
    if model and findings.attempt("tensors", add_tensors, model, args):
        findings.add("tensors", "ok", f"in the convention of {args.convention}")


def _unless_refused(
    findings: Findings, topic: str, make: Callable[[], HeadModel]
) -> HeadModel | None:
    """Mesh a head that has been checked. Ignore warnings about its coarse mesh."""
    own = Findings()
    model = own.attempt(topic, make)
    findings.items += [finding for finding in own.items if finding.level == "error"]
    return model
