"""The head that a study asks for, and the mark that it leaves in a forward solution."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .. import __version__
from ..forward.make import make_forward_solution
from ..io._mne import unlocked
from ..io.freesurfer import anatomy_files
from ..io.types import SourcesLike, TransLike
from ..models.adapt import ModelLike
from ..models.make.subject import make_fem_model_from_subject


@dataclass(frozen=True)
class SubjectHead:
    """How to compute one subject's forward solution. The pipeline's cache hashes it.

    Attributes
    ----------
    source : Path
        The subject's folder, or the file of a saved model if ``meshing`` is None.
    meshing : dict | None
        The options of `make_fem_model_from_subject`.
    solving : dict
        The options of `make_forward_solution`.
    mark : str
        A checksum of those options, of the anatomy's files and of this version.
    """

    source: Path
    meshing: dict[str, Any] | None
    solving: dict[str, Any]
    mark: str

    def make_forward(
        self, info: mne.Info, trans: TransLike, src: SourcesLike, **options: Any
    ) -> mne.Forward:
        """Return the forward solution, with the options and the mark in its info."""
        model: ModelLike = self.source
        if self.meshing is not None:
            subject, subjects_dir = self.source.name, self.source.parent
            model = make_fem_model_from_subject(subject, subjects_dir, **self.meshing)
        fwd = make_forward_solution(info, trans, src, model, **options, **self.solving)
        asked = (self.meshing or {"model": self.source.name}) | self.solving
        with unlocked(fwd["info"]):
            fwd["info"]["command_line"] += f"; {asked!a}; checksum {self.mark}"
        return fwd

    def made(self, fname: Path) -> bool:
        """Tell whether a file holds a forward solution of this head."""
        info = mne.read_forward_solution(fname, verbose="error")["info"]
        return str(info.get("command_line")).endswith(self.mark)


@dataclass(frozen=True)
class StudyHeads:
    """The checked arguments of `use_in_pipeline`; ``model`` is relative to ``root``."""

    model: str | None
    root: Path
    meshing: dict[str, Any] | None
    solving: dict[str, Any]

    def of(self, subject: str, session: str | None, folder: Path) -> SubjectHead:
        """Return the head of a participant, whose FreeSurfer subject is ``folder``."""
        if self.model is None:
            source, files = folder, anatomy_files(folder)
        else:
            name = self.model.format(
                subject=subject, session=session, fs_subject=folder.name
            )
            source = self.root / Path(name).expanduser()
            files = [source]
        checksum = hashlib.sha256(
            repr((__version__, self.meshing, self.solving)).encode()
        )
        # A missing file fails later, inside the step, where `on_error` applies.
        for path in filter(Path.is_file, files):
            with path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").digest()
            checksum.update(path.name.encode() + content)
        mark = checksum.hexdigest()[:16]
        return SubjectHead(source, self.meshing, self.solving, mark)
