"""Input in one of the `formats` to records: cut into units, then decoded to samples."""
