"""All that knows the Kratos model: settings, arrays in and out, and the adapters of the two hosts."""
