"""Users' own steps: what they are handed, and how they are kept to their deadlines."""
