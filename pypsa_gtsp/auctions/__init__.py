"""The adjustment auction, and the feasibility test and auction of rights."""
