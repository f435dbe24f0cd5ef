"""The compiled oracles (14), and the table through which blocks reach them."""
