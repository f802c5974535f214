"""Where we reach into Kratos: its replaced attributes, its versions, and the files that it reads."""
