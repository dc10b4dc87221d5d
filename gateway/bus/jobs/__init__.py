"""The kinds of work for a line, each a series of requests to one station."""
