"""Data frames of pandas, polars and Arrow, in and out, through narwhals."""
