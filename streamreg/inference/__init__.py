"""Given a model: the filters, the smoother, the best path and forecasts."""
