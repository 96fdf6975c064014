"""Censoring models that lifelines fits. It is slow to import, so only functions import it."""
