"""Why a price is what it is: the constraints that drive it, and how far it could differ."""
