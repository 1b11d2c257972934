"""From a change that the filter has found to an alert: what it says, and whether it is told."""
