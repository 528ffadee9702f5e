"""Where the heading comes from: its one owner, and how well GNSS can have shown north."""
