"""For each emission and transition: its M-step, and its free parameters as a vector."""
