"""Direct simulation of the resolved specimen, and ensemble averaging."""
