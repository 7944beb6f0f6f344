"""What a person can ask for. Studies compute; they never draw or print."""
