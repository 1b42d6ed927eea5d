"""What happens in a slot: the state, service, arrivals and rewards."""
