"""The `Layout`: how one kind of table is read. It is plain data, with a form in TOML."""
