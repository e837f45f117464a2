"""Submodular selection for live catalogues."""
