"""Parsing a formula's text, and evaluating its expressions."""
