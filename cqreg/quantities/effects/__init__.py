"""Populations whose curves rest on inverse-probability weights as well as on the formula."""
