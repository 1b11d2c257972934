"""The detector: intake, the switching filter, refits and hot swap, and each stream's state."""
