"""What exported files evaluate an expansion with. Their text is copied into those files."""
