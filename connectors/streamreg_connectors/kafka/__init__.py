"""The service on Kafka: partitions shard the streams, and transactions tie alerts to offsets."""
