"""Segments over Kafka: the message format, the publisher and the consumer."""
