"""Peng and Fine's (2009) quantiles of one cause's cumulative incidence.

Only that cause's events count below the fit, while every cause ends the risk of censoring.
"""

from cqreg.methods.el_ghouch import ElGhouch

METHOD = ElGhouch()
