"""The quasi-Newton method. It knows only arrays and callables."""
