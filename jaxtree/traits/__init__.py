"""What is known of each species: its names, and its hydraulic traits."""
