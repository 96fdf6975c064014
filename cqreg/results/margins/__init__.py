"""Average effects: what each variable means, the rows that it is changed in, and the table."""
