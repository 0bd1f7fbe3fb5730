"""`--every`: from raw events to a record for each key and interval."""
