"""A fresh mesh for a design, with all that the case means by the old one."""
