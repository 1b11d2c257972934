"""What comes before the filter: checks, transforms and cycles."""
