"""File formats, with one reader or writer each. None knows Kratos' objects."""
