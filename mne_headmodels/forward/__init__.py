"""From sensors and a head model to an ``mne.Forward``."""
