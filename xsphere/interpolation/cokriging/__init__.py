"""Co-kriging, as kriging of one field whose stations are those of all variables, one after another."""
