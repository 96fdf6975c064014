"""From a sample and settings to records: solve the levels, identify, draw and remark."""
