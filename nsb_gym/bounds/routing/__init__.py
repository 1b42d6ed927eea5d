"""What routes add to the bounds: the load under free routing, and the time that hops take."""
