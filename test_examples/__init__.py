"""Complete Kratos cases, and the studies that reproduce the paper."""
