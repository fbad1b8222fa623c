"""What a fit keeps, and the statistics that need nothing else."""
