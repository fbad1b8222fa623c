"""What a column means, whichever library or file it came from."""
