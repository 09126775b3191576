"""Running a function or a command at some points."""
