"""Threads, temporary storage, progress and checks of arguments. Nothing here knows of statistics."""
