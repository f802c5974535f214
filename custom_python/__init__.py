"""Importing this application makes the filters of kratos-bsfilter known to Kratos."""

import kratos_bsfilter

kratos_bsfilter.register()
