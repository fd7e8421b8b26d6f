"""Tables and plots of a plan or a run."""
