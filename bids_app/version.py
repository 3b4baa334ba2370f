"""The version of the app, and of the format of what it stores."""

VERSION = "0.1.0"
FORMAT_VERSION = 1
