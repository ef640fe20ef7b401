"""The Sumitomo smartris. Sections cited are the Japanese manual's, unless marked DM1803-1."""
