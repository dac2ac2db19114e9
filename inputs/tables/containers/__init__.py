"""Files that are not delimited text. Each is turned into that, so that one set of rules reads them all."""
