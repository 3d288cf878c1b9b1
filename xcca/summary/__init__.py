"""What reading leaves, in plain numpy, and the folds and draws that are taken from it."""
