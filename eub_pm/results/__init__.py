"""Results as plain, immutable values. Plots, the report and files read nothing else."""
