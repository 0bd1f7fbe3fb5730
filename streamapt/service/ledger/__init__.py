"""What is open: the one account that `state`, the metrics, the pager and a backtest go by."""
