"""Text as people save it: encodings, numbers, spreadsheets and TOML."""
