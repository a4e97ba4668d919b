"""One ZIP file with all that repeats a study somewhere else."""
