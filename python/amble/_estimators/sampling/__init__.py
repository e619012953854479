"""String GPs with unknown change points, by Markov chain Monte Carlo."""
