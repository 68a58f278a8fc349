"""``python -m mne_headmodels``."""

import sys

from .commands import main

sys.exit(main())
