"""The long run of a stock with any law of lead time, where only the mean of that law matters."""
