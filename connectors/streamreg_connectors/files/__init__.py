"""Reads series from the files that people have: CSV, JSON, Parquet, xlsx, compressed or piped.

Bytes (`source`) become a table of cells (`formats`), whose columns get roles (`columns`) and are
parsed (`numbers`, `times`) into batches (`reader`) in time order (`order`).
"""
