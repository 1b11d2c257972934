"""Where streams are kept: tables, snapshots and migrations."""
