"""What an owner must know and set before edged takes control."""
