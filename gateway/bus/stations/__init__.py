"""What is known of each station: its health, its reads, and the words that they brought."""
