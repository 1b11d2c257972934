"""Finding a stream's cycle, and taking it out before the filter sees a row."""
