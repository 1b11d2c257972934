"""One HTML page, which works offline, of series, their regimes, alerts and refits."""
