"""Refits: their schedule, workers, gate, alignment and swap."""
