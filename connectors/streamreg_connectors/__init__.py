"""Everything in streamreg that does I/O: files, Kafka, Prometheus, reports and the CLI."""
