"""The result classes. They only name things: the work is in the folders that they call."""
