"""The bus masters, each over a narrow link."""
