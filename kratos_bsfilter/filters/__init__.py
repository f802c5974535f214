"""The filters, on arrays."""
