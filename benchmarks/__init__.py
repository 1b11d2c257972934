"""Measurements of streamreg beside its peers and beside published figures."""
