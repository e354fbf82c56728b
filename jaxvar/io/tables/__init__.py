"""Tables as people save them, whatever they are tables of."""
