"""What several nodes share: start-up, QoS, TF, stamps, message types and loopback isolation."""
