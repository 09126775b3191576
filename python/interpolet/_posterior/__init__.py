"""What every engine takes and gives: observations, hyperparameters and a posterior."""
