"""The record of a run, its plots and the HTML page."""
