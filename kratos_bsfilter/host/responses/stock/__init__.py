"""Watches over the analyses behind Kratos' own structural responses."""
