"""Where the cells go."""
