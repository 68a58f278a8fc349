"""The bound of dipoles, as one cause of error after another is added."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..inverse.dipoles.fields import Fields
from ..inverse.dipoles.information import Likelihood, Terms
from ..inverse.dipoles.spread import Spread
from ..uncertainty.unknowns import Unknowns
from ..utils.arrays import Floats, norm

#: In the order in which they are added. Every bound has the first three.
CAUSES: tuple[str, ...] = (
    "noise",
    "jitter",
    "conductivity",
    "contacts",
    "skull_thickness",
    "coregistration",
    "anatomy",
)


@dataclass(frozen=True, eq=False)
class Setting:
    """The law of the data with its jitter and conductivities, and other unknowns."""

    likelihood: Likelihood
    others: Unknowns | None = None

    @property
    def fields(self) -> Fields:
        """The lead field, seen through the channels' whitener."""
        return self.likelihood.fields

    def prepare(self) -> None:
        """Do the solves now, so that threads do not each start them."""
        self.likelihood.prepare()
        if self.others is not None:
            self.others.prepare()

    def bound(self, pos: Floats, moments: Floats) -> tuple[Spread, dict[str, Floats]]:
        """Return the bound, and the position's variance as each cause is added."""
        stages = dict(self._stages(pos, moments))
        variances = {cause: s.position_variance() for cause, s in stages.items()}
        if not self.likelihood.noisy:
            variances["noise"] = np.zeros(len(pos))
        return [*stages.values()][-1], variances

    def _stages(self, pos: Floats, moments: Floats) -> Iterator[tuple[str, Spread]]:
        terms = self.likelihood.terms(pos, moments)
        tissues = self.likelihood.doubts.tissues
        p, slopes = terms.slopes.shape[1], terms.slopes[:, :6]
        smooth, errors, contacts = self._other_slopes(terms, pos, moments)
        rows = np.hstack([terms.slopes, smooth, errors, contacts])
        fisher = self.likelihood.fisher(replace(terms, slopes=rows))
        fisher[:, range(6, p), range(6, p)] += np.array([*tissues.values()]) ** -2.0

        def invert(matrix: Floats) -> Spread:
            return Spread.of(matrix, terms.silent, self.fields.floor)

        yield "noise", invert(slopes @ slopes.mT)
        yield "jitter", invert(fisher[:, :6, :6])
        yield "conductivity", (spread := invert(fisher[:, :p, :p]))
        if self.others is None:
            return
        if count := contacts.shape[1]:
            own, mixed = fisher[:, -count:, -count:], fisher[:, -count:, :-count]
            fisher = fisher[:, :-count, :-count]
            fisher -= mixed.mT @ np.linalg.solve(own + np.eye(count), mixed)
            yield "contacts", (spread := invert(fisher[:, :p, :p]))
        # As in a fit, no unknown is learnt from less than the error of its slope.
        n_head, stop = len(self.others.heads.axes), p + smooth.shape[1]
        mixed, before = fisher[:, 3:6, stop:], spread.finite
        error = (
            fisher[:, stop:, stop:]
            - mixed.mT @ np.linalg.pinv(fisher[:, 3:6, 3:6]) @ mixed
        )
        temper = 1 + np.trace(error, axis1=1, axis2=2).clip(0)[:, None]
        fisher[:, range(p, stop), range(p, stop)] += temper
        for cause, start, end in (
            ("skull_thickness", p, p + n_head),
            ("coregistration", p + n_head, stop),
        ):
            if end > start:
                added = invert(fisher[:, :end, :end]).finite - before
                spread = replace(spread, finite=before + temper[..., None] * added)
                yield cause, spread
        if self.others.anatomy:
            added = np.diag([self.others.anatomy**2] * 3 + [0.0] * 3)
            yield "anatomy", replace(spread, finite=spread.finite + added)

    def _other_slopes(
        self, terms: Terms, pos: Floats, moments: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the whitened slopes in z, their errors, and one for each contact."""
        smooth = errors = contacts = terms.slopes[:, :0]
        if self.others is None or not self.others.move_the_fit:
            return smooth, errors, contacts
        local = self.others.at(pos, np.zeros((len(pos), len(self.others))))
        if len(self.others):
            smooth, errors = map(self.fields.whiten, local.slopes(moments))
        for scatter in local.scatter(moments):
            # Only the move along the potential's gradient changes a contact's reading.
            sizes = norm(scatter.linear.mT)[..., None]
            contacts = sizes * self.fields.matrix[:, scatter.columns].T
        return smooth[:, 3:], errors, contacts
