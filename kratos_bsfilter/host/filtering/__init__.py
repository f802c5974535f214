"""The filter and the mesh guard on a Kratos model, as both hosts use them."""
