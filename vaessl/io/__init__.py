"""Files as people save them: text, settings, spreadsheets, labels and audio."""
