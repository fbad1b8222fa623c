"""What a fit needs of the machine: threads, temporary storage, and a way to show progress."""
