"""Print the errors on the folded head in docs/validation/forward.md."""

import folded_head
import mne
import numpy as np
from report import command_line, row, table

import mne_headmodels as mh

CASES = "shells", "labels-normal", "surfaces-normal", "surfaces-fine"


def spread(errors):
    return "{:.1f} / {:.1f}".format(*np.percentile(errors, [50, 95]))


def main(ref, cases):
    table(
        "Folded cortex, median / 95th percentile in %",
        "model",
        "mid-grey",
        "its normal component",
        "surface source space, normal component",
        "white surface",
        "its normal component's bias on crowns",
    )
    for case in cases:
        model = folded_head.make_model(ref, *case.split("-"))
        lead_field = mh.make_lead_field(folded_head.make_info(ref), None, model)
        middle, cortex, white = folded_head.compare(lead_field, ref).values()
        bias = np.median(white[2][ref["kind"] == "crown"])
        spreads = map(spread, (middle[0], middle[1], cortex[1], white[0]))
        row(case.replace("-", ", "), *spreads, f"{bias:+.1f}")
    crown, sizes = ref["kind"] == "crown", []
    for gain in ref["gain_white"], ref["gain"]:
        along = (gain * ref["normals"]).sum(axis=2)[:, crown]
        sizes.append(along.std(axis=0))
    weaker = 100 * (1 - np.median(sizes[0] / sizes[1]))
    print(f"\nA crown's true normal gain is {weaker:.0f}% weaker at the white surface")


if __name__ == "__main__":
    args = command_line(__doc__, CASES).parse_args()
    mne.set_log_level("ERROR")
    main(dict(np.load(args.inputs / "reference/folded.npz")), args.only)
