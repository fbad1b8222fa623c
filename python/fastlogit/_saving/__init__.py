"""Writes models and predictions to files, and reads models back."""
