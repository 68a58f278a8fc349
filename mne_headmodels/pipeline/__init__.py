"""Give a study in MNE-BIDS-Pipeline the heads of this package."""
