"""Locks on state that belongs to the whole process."""

import threading

#: pandas and lifelines swap the warning filters as they work, which threads would leave mixed up.
WARNING_FILTERS = threading.RLock()
