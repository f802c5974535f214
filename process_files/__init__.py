"""Processes for any process list, with "kratos_module": "KratosMultiphysics.BSFilterApplication.processes"."""
