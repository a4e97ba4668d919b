"""A road beside the flows and speeds that its detectors measured, and its fit to them."""
