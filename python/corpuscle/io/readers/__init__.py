"""A reader for each form of table. `recognise` chooses among them."""
