"""What every other folder stands on: checks, labelled arrays, the machine, progress and files."""
