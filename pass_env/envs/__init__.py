"""The Gymnasium environments, and the batched simulators behind them."""
