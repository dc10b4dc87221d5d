"""Serial ports and TCP connections: bytes in and out, and opening them again."""
