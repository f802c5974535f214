"""What a deck has and Kratos' own processes cannot say: couplings, local systems, and values for each node or face."""
