"""The page at `/`: the latest changes, a search over streams, and each stream's window."""
