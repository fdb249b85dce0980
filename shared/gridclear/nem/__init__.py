"""Pure NEM rules that more than one service applies."""
