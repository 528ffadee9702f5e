"""The paper's Monte Carlo study, and the picture of a cloud converging."""
