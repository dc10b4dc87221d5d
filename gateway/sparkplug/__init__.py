"""The Sparkplug B 3.0 edge node: births, data and deaths out, commands in."""
