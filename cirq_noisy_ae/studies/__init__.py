"""Study files, sweeps, their plots and the paper's figures."""
