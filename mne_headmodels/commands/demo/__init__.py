"""``mne-headmodels demo``: from the template head to a localised source."""
