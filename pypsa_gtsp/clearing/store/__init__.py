"""A result on disk, in Zarr, that is written window by window and from which a stopped run resumes."""
