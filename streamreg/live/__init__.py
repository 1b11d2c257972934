"""Per-stream state, novelty, the alert rule, windows, refits, the hot swap and snapshots."""
