"""A stream's window as it came, as far as its state allows. Nothing here writes to the state."""
