"""One transaction at a time, and whose reply is whose."""
