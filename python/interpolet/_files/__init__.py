"""Tables in files: the one reader behind every command, the writers, and what a suffix means."""
