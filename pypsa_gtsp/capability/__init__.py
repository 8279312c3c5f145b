"""Transfer capability: how much more the grid can carry between buses, hubs and zones."""
