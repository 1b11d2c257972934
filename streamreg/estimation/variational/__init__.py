"""Variational inference, after Vu: coordinate ascent on a lower bound of the evidence."""
