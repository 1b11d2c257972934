"""Decoders: the bytes of a record in, observations with a name and labels out."""
