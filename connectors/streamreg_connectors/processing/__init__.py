"""What the service does with any source's records, and the settings and state that go with it."""
