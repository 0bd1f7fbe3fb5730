"""JSON documents to records."""
