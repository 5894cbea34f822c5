"""Engines that visit arrangements one by one, and so take any statistic."""
