"""A connection to an MQTT broker, kept up and within its limits: what `mqtt` and `sparkplug` share."""
