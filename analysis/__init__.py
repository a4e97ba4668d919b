"""Many runs and their meaning: theory, sweeps, statistics, tables, plots and reports."""
