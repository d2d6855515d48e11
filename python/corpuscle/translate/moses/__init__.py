"""Translators from the files of Moses, and to them. The core reads and writes the lines of the tables."""
