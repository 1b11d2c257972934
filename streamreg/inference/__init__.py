"""Given a model: the filters, the smoother, the best path and forecasts.

They know a model only through `interface`, so that `streamreg.models` can build on them.
"""
